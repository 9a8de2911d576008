package session

import (
	"cmp"
	"math"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// A note is what a session knows of a point beside what the sampler does, which has no clock and no use for labels.
type note struct {
	labels            map[string]string // is replaced and never changed, since replies and a batch's points share it
	created, reported instant
	waiting, expired  bool
}

const (
	noteBytes = 40 // of a note, with its share of the room that their list keeps for growth
	timeBytes = 24 // what a report adds to the pointBytes of a point in a reply, beside its results
)

// An instant is microseconds since 1970, or 0 if it is not known.
type instant int64

func instantOf(t *timestamppb.Timestamp) instant {
	if t == nil {
		return 0
	}
	return instant(t.AsTime().UnixMicro())
}

func (i instant) message() *timestamppb.Timestamp {
	if i == 0 {
		return nil
	}
	return timestamppb.New(time.UnixMicro(int64(i)))
}

func now() instant { return instant(time.Now().UnixMicro()) }

// notes follow from a session's records.
type notes struct {
	all        []note // by id, from 1
	labelBytes int64
	// due is a time before which no point becomes overdue, or 0 if that has to be worked out again.
	due instant
}

func (n *notes) bytes() int64 { return noteBytes*int64(len(n.all)) + n.labelBytes }

// of returns the note of a point that is or was held.
func (n *notes) of(id int64) *note { return &n.all[id-1] }

// follow takes in a record that the sampler has accepted.
func (n *notes) follow(r *record) {
	at := instantOf(r.Session.GetCreateTime())
	for _, p := range r.Points {
		n.add(p, r, at)
	}
	for i, id := range r.PointIds {
		switch own := n.of(id); {
		case r.Kind == storedpb.Kind_KIND_REMOVE:
			n.label(own, nil)
			own.waiting = false
		case r.Kind == storedpb.Kind_KIND_EXPIRE:
			own.waiting, own.expired = false, true
		case len(r.Values) > 0 || len(r.Results) > 0 && len(r.Results[i].GetValues()) > 0:
			own.waiting, own.expired, own.reported = false, false, at
		}
		if i < len(r.Labels) {
			n.label(n.of(id), MergeLabels(n.of(id).labels, r.Labels[i].GetTexts()))
		}
	}
	if r.Kind == storedpb.Kind_KIND_ADD || r.Kind == storedpb.Kind_KIND_UPDATE { // a point may be old already, or the time shorter
		n.due = 0
	}
}

func (n *notes) add(p *repelv1.Point, r *record, at instant) {
	own := note{created: cmp.Or(instantOf(p.CreateTime), at), reported: instantOf(p.ReportTime), expired: p.Expired}
	if own.waiting = p.Value == nil && len(p.Results) == 0 && !p.Failed; !own.waiting && !own.expired {
		own.reported = cmp.Or(own.reported, at)
	}
	n.label(&own, labelsOf(p, r))
	n.all = append(n.all, own)
}

// labelsOf returns those that a record gives to one of its new points. A draw stores one set for them all.
func labelsOf(p *repelv1.Point, r *record) map[string]string {
	if len(r.Labels) > 0 {
		return r.Labels[0].GetTexts()
	}
	return p.Labels
}

func (n *notes) label(own *note, labels map[string]string) {
	n.labelBytes += labelMemory(labels) - labelMemory(own.labels)
	own.labels = labels
}

// complete fills in what the notes say of some points, of which any may be nil.
func (n *notes) complete(points ...*repelv1.Point) {
	for _, p := range points {
		if p != nil {
			own := n.of(p.GetId())
			p.Labels, p.CreateTime, p.ReportTime, p.Expired = own.labels, own.created.message(), own.reported.message(), own.expired
		}
	}
}

// asDrawn completes the points of a draw's record, once that has been stored, as they were when they were drawn.
func asDrawn(r *record) []*repelv1.Point {
	for _, p := range r.Points {
		p.Labels, p.CreateTime = labelsOf(p, r), r.Session.GetCreateTime()
	}
	return r.Points
}

func patienceOf(seconds float64) instant { return instant(min(seconds*1e6, math.MaxInt64/2)) }

// deadline takes a point without a time to have waited since the session began.
func (n *note) deadline(patience, began instant) instant { return cmp.Or(n.created, began) + patience }

// overdue returns the ids of the points that have waited for a result for longer than some seconds, where 0 means for ever.
func (n *notes) overdue(seconds float64, began instant) (ids []int64) {
	if seconds <= 0 {
		return nil
	}
	at, patience := now(), patienceOf(seconds)
	if at < n.due {
		return nil
	}
	n.due = at + patience
	for i, own := range n.all {
		if deadline := own.deadline(patience, began); own.waiting {
			if n.due = min(n.due, deadline); deadline <= at {
				ids = append(ids, int64(i+1))
			}
		}
	}
	return ids
}
