package katib

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

const (
	// bellWidth puts a range's ends three standard deviations from its middle, as Katib's Hyperopt service does.
	bellWidth = 1.0 / 6
	// flatWidth is the widest Gaussian that the sampler takes, and as good as uniform.
	flatWidth = 1e9
)

// A space is an experiment's parameters. A point has one coordinate for each, in their order.
type space []parameter

func newSpace(given []*katibpb.Parameter) (space, error) {
	if len(given) == 0 {
		return nil, field.Errorf("spec.parameters", "needs at least one parameter")
	}
	var s space
	named := map[string]bool{}
	for i, g := range given {
		p, err := newParameter(g)
		if err == nil && named[p.name] {
			err = field.Errorf("name", "%q is used twice", p.name)
		}
		if err != nil {
			return nil, field.In(err, "spec.parameters[%d]", i)
		}
		named[p.name] = true
		s = append(s, p)
	}
	return s, nil
}

func (s space) describe() *repelv1.Space {
	described := &repelv1.Space{}
	for _, p := range s {
		described.Parameters = append(described.Parameters, p.message)
	}
	return described
}

// prior returns the belief that the normal and log-normal parameters express, or nil if there are none.
func (s space) prior() *repelv1.Quality {
	g, anyBell := &repelv1.Gaussian{Weight: 1}, false
	for _, p := range s {
		width := flatWidth
		if p.bell {
			width, anyBell = bellWidth, true
		}
		g.Mean, g.Widths = append(g.Mean, p.middle()), append(g.Widths, width)
	}
	if !anyBell {
		return nil
	}
	return &repelv1.Quality{Kind: &repelv1.Quality_Mixture{Mixture: &repelv1.Mixture{Components: []*repelv1.Gaussian{g}}}}
}

// parse reads a point of the space from one text per parameter.
func (s space) parse(texts []string) ([]float64, error) {
	if len(texts) != len(s) {
		return nil, fmt.Errorf("%d values do not suit %d parameters", len(texts), len(s))
	}
	x := make([]float64, len(s))
	for d, p := range s {
		v, ok := p.parse(texts[d])
		if !ok || !p.coordinates.Contains(v) {
			return nil, fmt.Errorf("%q is not a value of the parameter %q", texts[d], p.name)
		}
		x[d] = v
	}
	return x, nil
}

func (s space) format(x []float64) []string {
	texts := make([]string, len(s))
	for d, p := range s {
		texts[d] = p.format(x[d])
	}
	return texts
}

func (s space) assignments(x []float64) *katibpb.Assignments {
	a := &katibpb.Assignments{}
	for d, text := range s.format(x) {
		a.Values = append(a.Values, &katibpb.NamedValue{Name: s[d].name, Value: text})
	}
	return a
}

func (s space) contains(x []float64) bool {
	for d, p := range s {
		if !p.coordinates.Contains(x[d]) {
			return false
		}
	}
	return true
}

// size counts the points. It may be +Inf.
func (s space) size() float64 {
	n := 1.0
	for _, p := range s {
		n *= p.coordinates.Size()
	}
	return n
}

// at returns the i-th point of a finite space.
func (s space) at(i int) []float64 {
	x := make([]float64, len(s))
	for d, p := range s {
		n := int(p.coordinates.Size())
		x[d] = p.coordinates.Level(float64(i % n))
		i /= n
	}
	return x
}

// key makes a point usable in a map.
func key(x []float64) string {
	b := make([]byte, 0, 8*len(x))
	for _, v := range x {
		b = binary.LittleEndian.AppendUint64(b, math.Float64bits(v+0)) // adding 0 turns -0 into 0
	}
	return string(b)
}
