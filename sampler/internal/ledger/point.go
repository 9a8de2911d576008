package ledger

import (
	"maps"
	"math"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Point is sampler.Point, which documents the fields.
type Point struct {
	ID          int64
	Coordinates []float64
	Value       float64
	HasValue    bool
	Failed      bool
	Variance    float64
	Engine      Engine
	Candidate   int
	InBox       bool
	Results     map[string]float64 // is replaced and never changed, since copies share it
}

// setResult records a value, of which NaN and the infinities mean failure.
func (p *Point) setResult(v float64) {
	p.Value, p.HasValue, p.Failed = v, true, false
	if !field.Finite(v) {
		p.Value, p.HasValue, p.Failed = 0, false, true
	}
}

// merge records results by name, as sampler.ReportResults says. all says that they name every outcome.
func (p *Point) merge(results map[string]float64, all bool) {
	measured := maps.Clone(results)
	maps.DeleteFunc(measured, func(_ string, v float64) bool { return math.IsNaN(v) })
	if len(measured) == 0 {
		if len(results) > 0 && (all || p.Results == nil) {
			p.setResult(math.NaN())
		}
		return
	}
	for name, v := range p.Results {
		if _, replaced := measured[name]; !replaced {
			measured[name] = v
		}
	}
	p.Results, p.Failed = measured, false
	for _, v := range measured {
		p.Failed = p.Failed || math.IsInf(v, 0)
	}
}

// Result returns the point's result for an outcome, or its one value for the name "". A point that failed has none.
func (p *Point) Result(outcome string) (v float64, ok bool) {
	if outcome == "" {
		return p.Value, p.HasValue
	}
	v, ok = p.Results[outcome]
	return v, ok && !p.Failed
}

// HasValue reports whether a point has a value.
func HasValue(p *Point) bool { return p.HasValue }

// Failed reports whether a point's evaluation gave no number.
func Failed(p *Point) bool { return p.Failed }

// Measured reports whether a point has a value or some results, and has not failed.
func Measured(p *Point) bool { return (p.HasValue || p.Results != nil) && !p.Failed }

// Pending reports whether a point still awaits its first result.
func Pending(p *Point) bool { return !Measured(p) && !p.Failed }

// IDs returns the id of each point.
func IDs(points []Point) []int64 { return list.Map(points, func(p Point) int64 { return p.ID }) }

// Values returns the value of each point.
func Values(points []Point) []float64 {
	return list.Map(points, func(p Point) float64 { return p.Value })
}

// Coordinates returns the coordinates of each point.
func Coordinates(points []Point) [][]float64 {
	return list.Map(points, func(p Point) []float64 { return p.Coordinates })
}

// Engine is sampler.Engine, which documents the values.
type Engine int

// The engines.
const (
	Auto Engine = iota
	Thinning
	InverseCDF
	Surrogate
	Annealing
	MarkovChain
)
