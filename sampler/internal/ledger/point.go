package ledger

import (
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
}

// setResult records a value, of which NaN and the infinities mean failure.
func (p *Point) setResult(v float64) {
	p.Value, p.HasValue, p.Failed = v, true, false
	if !field.Finite(v) {
		p.Value, p.HasValue, p.Failed = 0, false, true
	}
}

// HasValue reports whether a point has a value.
func HasValue(p *Point) bool { return p.HasValue }

// Failed reports whether a point's evaluation gave no number.
func Failed(p *Point) bool { return p.Failed }

// Pending reports whether a point still awaits its result.
func Pending(p *Point) bool { return !p.HasValue && !p.Failed }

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
