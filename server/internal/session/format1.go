package session

import (
	"bytes"
	"encoding/binary"
	"math"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// This file reads format 1, which is no longer written. It is frozen: stores hold such records
// for good, and nothing that the API gains can appear in one.
//
// Fields follow one another without tags. Integers are varints, zigzag if signed, and so are
// booleans and enums. Floats are their 8 bytes in little-endian order. Strings and lists are an
// unsigned count followed by their elements.

// How format 1 tells an integer parameter from a real one with a step.
const (
	formPlain           = iota // real or categorical
	formInteger                // with its step left out, and stored as 1
	formIntegerWithStep        // with its step given
)

// readFormat1 decodes the body of a record, and reports whether it is well formed.
func readFormat1(body []byte) (*record, bool) {
	in := &reader1{buf: body}
	r := &record{Kind: storedpb.Kind(1 + in.enum(8)), RequestId: in.string()}
	if r.RequestId != "" {
		r.Digest = bytes.Clone(in.take(16)) // it outlives the record, and must not keep all of that in memory
	}
	switch r.Kind {
	case storedpb.Kind_KIND_CREATE:
		r.Session = in.origin()
		r.Session.Space = in.space()
		r.Session.Settings = in.settings()
	case storedpb.Kind_KIND_DRAW:
		r.Points, r.Position, r.Saturated = readList(in, 1, in.drawnPoint), in.uint(), in.bool()
	case storedpb.Kind_KIND_ADD:
		r.Points = readList(in, 1, in.addedPoint)
		in.require(in.count(1) == len(r.Points))
		for _, p := range r.Points {
			p.Id = in.int()
		}
	case storedpb.Kind_KIND_REMOVE, storedpb.Kind_KIND_REPORT:
		r.PointIds, r.Values = readList(in, 1, in.int), in.floats()
	case storedpb.Kind_KIND_UPDATE:
		r.Session = &repelv1.Session{Settings: in.settings(), PointCount: in.int(), ResolvedKernel: in.kernel(), Saturated: new(in.bool())}
		if approximate, e := in.bool(), in.float(); approximate {
			r.Session.ApproximationError = &e
		}
	case storedpb.Kind_KIND_CREATED:
		r.Session = in.origin()
	}
	return r, !in.bad && len(in.buf) == 0
}

func (in *reader1) origin() *repelv1.Session {
	return &repelv1.Session{Seed: new(in.uint()), CreateTime: timestamppb.New(time.UnixMicro(in.int()))}
}

func (in *reader1) space() *repelv1.Space {
	sp := &repelv1.Space{Parameters: readList(in, 1, in.parameter), Constraints: readList(in, 1, in.constraint)}
	in.require(in.count(1) == len(sp.Parameters))
	for _, p := range sp.Parameters {
		form, r := in.enum(3), p.GetReal()
		if form == formPlain {
			continue
		}
		n := &repelv1.IntegerRange{Lower: int64(r.GetLower()), Upper: int64(r.GetUpper()), Log: r.GetLog()}
		if form == formIntegerWithStep {
			n.Step = int64(r.GetStep())
		}
		p.Domain = &repelv1.Parameter_Integer{Integer: n}
	}
	return sp
}

func (in *reader1) parameter() *repelv1.Parameter {
	name := in.string()
	r := &repelv1.RealRange{Lower: in.float(), Upper: in.float(), Step: in.float(), Log: in.bool()}
	if names := readList(in, 1, in.string); len(names) > 0 {
		return &repelv1.Parameter{Name: name, Domain: &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: names}}}
	}
	return &repelv1.Parameter{Name: name, Domain: &repelv1.Parameter_Real{Real: r}}
}

func (in *reader1) constraint() *repelv1.Constraint {
	coefficients := map[string]float64{}
	for _, name := range readList(in, 1, in.string) {
		coefficients[name] = in.float()
	}
	return &repelv1.Constraint{Coefficients: coefficients, Upper: in.float()}
}

func (in *reader1) settings() *repelv1.Settings {
	s := &repelv1.Settings{
		Kernel: in.kernel(), Noise: in.float(), Selection: repelv1.Selection(1 + in.enum(4)),
		BestOf: int32(in.int()), Sweeps: int32(in.int()), Engine: repelv1.Engine(in.enum(3)),
	}
	mixture := readList(in, 1, func() *repelv1.Gaussian {
		return &repelv1.Gaussian{Weight: in.float(), Mean: in.floats(), Widths: in.floats()}
	})
	wsabi, hasSettings, hasKernel, hasSelection, hasQuality := in.bool(), in.bool(), in.bool(), in.bool(), in.bool()
	if !hasSettings {
		return nil
	}
	if !hasKernel {
		s.Kernel = nil
	}
	if !hasSelection {
		s.Selection = repelv1.Selection_SELECTION_UNSPECIFIED
	}
	switch {
	case wsabi:
		s.Quality = &repelv1.Quality{Kind: &repelv1.Quality_Wsabi{Wsabi: &repelv1.Wsabi{}}}
	case len(mixture) > 0:
		s.Quality = &repelv1.Quality{Kind: &repelv1.Quality_Mixture{Mixture: &repelv1.Mixture{Components: mixture}}}
	case hasQuality:
		s.Quality = &repelv1.Quality{}
	}
	return s
}

func (in *reader1) kernel() *repelv1.Kernel {
	return &repelv1.Kernel{
		Family: repelv1.KernelFamily(in.enum(11)), Lengthscales: in.floats(), Matrix: in.floats(), Variance: in.float(),
		Rank: int32(in.int()), Base: repelv1.KernelFamily(in.enum(11)), Degree: int32(in.int()),
	}
}

func (in *reader1) drawnPoint() *repelv1.Point {
	p := &repelv1.Point{Id: in.int(), Coordinates: in.floats(), Variance: in.float(), Engine: repelv1.Engine(in.enum(3))}
	if index := in.int(); index >= 0 {
		p.CandidateIndex = new(int32(index))
	}
	return p
}

func (in *reader1) addedPoint() *repelv1.Point {
	p := &repelv1.Point{Coordinates: in.floats()}
	if in.bool() {
		p.Value = new(in.float())
	}
	return p
}

// A reader1 takes values from buf. After a failure it gives zeros. Go makes the calls in one
// expression from left to right, so a literal reads its fields in the order written.
type reader1 struct {
	buf []byte
	bad bool // the input ended early, or held something impossible
}

func (in *reader1) require(ok bool) bool {
	if !ok {
		in.buf, in.bad = nil, true
	}
	return ok
}

func (in *reader1) take(n int) []byte {
	if !in.require(n <= len(in.buf)) {
		return make([]byte, n)
	}
	taken := in.buf[:n]
	in.buf = in.buf[n:]
	return taken
}

func (in *reader1) uint() uint64 {
	v, n := binary.Uvarint(in.buf)
	if in.require(n > 0) {
		in.take(n)
	}
	return v
}

func (in *reader1) int() int64 {
	v, n := binary.Varint(in.buf)
	if in.require(n > 0) {
		in.take(n)
	}
	return v
}

// enum reads one of so many values, numbered from 0.
func (in *reader1) enum(values int64) int32 {
	v := in.int()
	in.require(v >= 0 && v < values)
	return int32(v)
}

func (in *reader1) bool() bool { return in.enum(2) == 1 }

func (in *reader1) float() float64 {
	return math.Float64frombits(binary.LittleEndian.Uint64(in.take(8)))
}

func (in *reader1) floats() []float64 { return readList(in, 8, in.float) }

func (in *reader1) string() string { return string(in.take(in.count(1))) }

// count reads the length of a list whose elements take at least size bytes each.
func (in *reader1) count(size int) int {
	n := in.uint()
	if !in.require(n <= uint64(len(in.buf)/size)) {
		return 0
	}
	return int(n)
}

func readList[T any](in *reader1, size int, element func() T) []T {
	list := make([]T, in.count(size))
	for i := range list {
		list[i] = element()
	}
	return list
}
