package server

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/session"
)

// maxReplyBytes leaves room for a reply's small fields within what clients accept by default.
const maxReplyBytes = 4<<20 - 1024

// Limits that no real use comes near, and so are not configurable.
const (
	maxIDBytes     = 128
	maxNameBytes   = 1024    // of a parameter or a category
	maxCategories  = 100_000 // or levels
	maxConstraints = 1_000
	maxConditions  = 10_000
	maxComponents  = 1_000
	maxBestOf      = 10_000
	maxSweeps      = 1_000
)

const idRule = "must be 1 to 128 letters, digits, '.', '_' or '-'"

func validID(id string) bool {
	return id != "" && len(id) <= maxIDBytes && !strings.ContainsFunc(id, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '.' && r != '_' && r != '-'
	})
}

func checkRequestID(id string) error {
	if len(id) > maxIDBytes {
		return field.Errorf("request_id", "must be at most %d bytes, got %d", maxIDBytes, len(id))
	}
	return nil
}

func (l Limits) checkSpace(sp *repelv1.Space) error {
	longest, most, conditions := 0, 0, 0
	for _, p := range sp.GetParameters() {
		names := p.GetCategorical().GetNames()
		longest, most = max(longest, len(p.GetName())), max(most, len(names), len(p.GetLevels().GetValues()))
		conditions += len(p.GetWhen())
		for _, name := range names {
			longest = max(longest, len(name))
		}
	}
	return cmp.Or(
		session.CheckLimit("parameters", len(sp.GetParameters()), l.Parameters, ""),
		session.CheckLimit("constraints", len(sp.GetConstraints())+len(sp.GetAtMost()), maxConstraints, ""),
		session.CheckLimit("conditions", conditions, maxConditions, ""),
		session.CheckLimit("categories", most, maxCategories, ""),
		session.CheckLimit("name_bytes", longest, maxNameBytes, ""),
		convert.CheckSpace(sp),
	)
}

// checkSession checks a session's space, settings and labels. It also makes sure that every later description fits in a reply.
func (l Limits) checkSession(described *repelv1.Session) error {
	sp, s, labels := described.GetSpace(), described.GetSettings(), &repelv1.Labels{Texts: described.GetLabels()}
	advice := "the space, the settings and the resolved kernel must fit in one reply"
	if slices.ContainsFunc(sp.GetParameters(), func(p *repelv1.Parameter) bool { return p.GetCategorical().GetDescriptors() != nil }) {
		advice += ", which has room for about 500,000 numbers of descriptors"
	}
	resolvedKernel := proto.Size(s.GetKernel()) + 8*len(sp.GetParameters())
	return cmp.Or(
		session.CheckLimit("rank", int(s.GetKernel().GetRank()), l.Rank, ""),
		session.CheckLimit("best_of", s.GetBestOf(), maxBestOf, ""),
		session.CheckLimit("sweeps", s.GetSweeps(), maxSweeps, ""),
		session.CheckLimit("components", len(s.GetQuality().GetMixture().GetComponents()), maxComponents, ""),
		checkReply(proto.Size(sp)+proto.Size(s)+proto.Size(labels)+resolvedKernel, advice),
		convert.CheckSettings(s),
		session.CheckLabels("labels", labels.Texts),
	)
}

func checkReply(bytes int, advice string) error {
	return session.CheckLimit("reply_bytes", bytes, maxReplyBytes, advice)
}

// checkNotes checks the labels and the times of points to add.
func checkNotes(points []*repelv1.Point) error {
	for i, p := range points {
		err := session.CheckLabels("labels", p.GetLabels())
		switch {
		case p.CreateTime != nil && !p.CreateTime.IsValid():
			err = field.Errorf("create_time", "must be a time in the years 1 to 9999")
		case p.ReportTime != nil && !p.ReportTime.IsValid():
			err = field.Errorf("report_time", "must be a time in the years 1 to 9999")
		}
		if err != nil {
			return field.In(err, "points[%d]", i)
		}
	}
	return nil
}
