package session

import (
	"cmp"
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// This file spells a request as format 1 did, for its digest. It is frozen: a retry across an
// upgrade must get the digest that was stored. It leaves out the fields that the API has gained
// since, which request.go adds. format1.go describes the encoding.

// lastFields1 has the highest field number that each message of a request had under format 1.
var lastFields1 = lastFields{
	"CreateSessionRequest": 2, "UpdateSessionRequest": 4, "DeleteSessionRequest": 2, "DrawRequest": 5,
	"AddPointsRequest": 3, "RemovePointsRequest": 3, "ReportValuesRequest": 4,
	"Session": 9, "Space": 2, "Parameter": 4, "RealRange": 4, "IntegerRange": 4, "Categories": 1, "Constraint": 2,
	"Settings": 7, "Kernel": 7, "Quality": 2, "Mixture": 1, "Gaussian": 3, "Wsabi": 0,
	"Point": 6, "Location": 1, "Box": 2, "Candidates": 2, "FieldMask": 1, "Timestamp": 2,
}

// A writer1 appends values to itself.
type writer1 []byte

// request writes the kind of change, by its number in format 1, and its contents.
func (w *writer1) request(request proto.Message) {
	switch r := request.(type) {
	case *repelv1.CreateSessionRequest:
		w.int(0)
		w.space(r.GetSession().GetSpace())
		w.bool(r.GetSession().Seed != nil)
		w.uint(r.GetSession().GetSeed())
		w.settings(r.GetSession().GetSettings())
	case *repelv1.DrawRequest:
		w.int(1)
		w.int(int64(r.GetCount()))
		w.floats(r.GetBox().GetLower())
		w.floats(r.GetBox().GetUpper())
		writeList(w, r.GetCandidates().GetLocations(), func(l *repelv1.Location) { w.floats(l.GetCoordinates()) })
		w.floats(r.GetCandidates().GetWeights())
	case *repelv1.AddPointsRequest:
		w.int(2)
		writeList(w, r.GetPoints(), w.addedPoint)
	case *repelv1.RemovePointsRequest:
		w.int(3)
		writeList(w, r.GetPointIds(), w.int)
		w.floats(nil)
	case *repelv1.ReportValuesRequest:
		w.int(4)
		writeList(w, r.GetPointIds(), w.int)
		w.floats(r.GetValues())
	case *repelv1.UpdateSessionRequest:
		w.int(5)
		w.settings(r.GetSettings())
		writeList(w, updatedPaths1(r), w.string)
	case *repelv1.DeleteSessionRequest:
		w.int(7)
	default: // a kind of change that format 1 lacked, so that all its fields are later ones
		w.int(-1)
		w.string(string(proto.MessageName(request).Name()))
	}
}

// updatedPaths1 returns the paths that an update replaces, in order. "*" stands for the settings
// of format 1, so that its digest stays the same as Settings gains fields.
func updatedPaths1(r *repelv1.UpdateSessionRequest) []string {
	mask := &fieldmaskpb.FieldMask{Paths: slices.Clone(r.GetUpdateMask().GetPaths())}
	if slices.Equal(mask.Paths, []string{"*"}) {
		return []string{"best_of", "engine", "kernel", "noise", "quality", "selection", "sweeps"}
	}
	if len(mask.Paths) == 0 {
		for f := range r.GetSettings().ProtoReflect().Range {
			mask.Paths = append(mask.Paths, string(f.Name()))
		}
	}
	mask.Normalize()
	return slices.Sorted(slices.Values(mask.Paths))
}

func (w *writer1) space(sp *repelv1.Space) {
	writeList(w, sp.GetParameters(), func(p *repelv1.Parameter) {
		r := p.GetReal()
		if n := p.GetInteger(); n != nil {
			r = &repelv1.RealRange{Lower: float64(n.GetLower()), Upper: float64(n.GetUpper()), Step: float64(cmp.Or(n.GetStep(), 1)), Log: n.GetLog()}
		}
		w.string(p.GetName())
		w.float(r.GetLower())
		w.float(r.GetUpper())
		w.float(r.GetStep())
		w.bool(r.GetLog())
		writeList(w, p.GetCategorical().GetNames(), w.string)
	})
	writeList(w, sp.GetConstraints(), func(c *repelv1.Constraint) {
		names := slices.Sorted(maps.Keys(c.GetCoefficients()))
		writeList(w, names, w.string)
		for _, name := range names {
			w.float(c.GetCoefficients()[name])
		}
		w.float(c.GetUpper())
	})
	writeList(w, sp.GetParameters(), func(p *repelv1.Parameter) {
		switch n := p.GetInteger(); {
		case n == nil:
			w.int(formPlain)
		case n.GetStep() == 0:
			w.int(formInteger)
		default:
			w.int(formIntegerWithStep)
		}
	})
}

func (w *writer1) settings(s *repelv1.Settings) {
	k := s.GetKernel()
	w.int(int64(k.GetFamily()))
	w.floats(k.GetLengthscales())
	w.floats(k.GetMatrix())
	w.float(k.GetVariance())
	w.int(int64(k.GetRank()))
	w.int(int64(k.GetBase()))
	w.int(int64(k.GetDegree()))
	w.float(s.GetNoise())
	w.int(max(int64(s.GetSelection())-1, 0))
	w.int(int64(s.GetBestOf()))
	w.int(int64(s.GetSweeps()))
	w.int(int64(s.GetEngine()))
	writeList(w, s.GetQuality().GetMixture().GetComponents(), func(g *repelv1.Gaussian) {
		w.float(g.GetWeight())
		w.floats(g.GetMean())
		w.floats(g.GetWidths())
	})
	w.bool(s.GetQuality().GetWsabi() != nil)
	w.bool(s != nil)
	w.bool(k != nil)
	w.bool(s.GetSelection() != repelv1.Selection_SELECTION_UNSPECIFIED)
	w.bool(s.GetQuality() != nil)
}

func (w *writer1) addedPoint(p *repelv1.Point) {
	w.floats(p.GetCoordinates())
	w.bool(p.Value != nil)
	if p.Value != nil {
		w.float(p.GetValue())
	}
}

func (w *writer1) uint(v uint64) { *w = binary.AppendUvarint(*w, v) }

func (w *writer1) int(v int64) { *w = binary.AppendVarint(*w, v) }

func (w *writer1) bool(v bool) {
	if v {
		w.int(1)
	} else {
		w.int(0)
	}
}

func (w *writer1) float(v float64) { *w = binary.LittleEndian.AppendUint64(*w, math.Float64bits(v)) }

func (w *writer1) floats(v []float64) { writeList(w, v, w.float) }

func (w *writer1) string(v string) {
	w.uint(uint64(len(v)))
	*w = append(*w, v...)
}

func writeList[T any](w *writer1, list []T, element func(T)) {
	w.uint(uint64(len(list)))
	for _, v := range list {
		element(v)
	}
}
