// Package fits says which surrogates a design's results give rise to, and keeps them until the results change.
package fits

import (
	"context"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// A Subject is what a surrogate is fitted to.
type Subject int

// The subjects. A model's points are in order of id, except that under Success the failures come last.
const (
	Values      Subject = iota // for an integral, which cannot tell an outlier from a peak that matters
	UsualValues                // the values without their outliers, for predictions
	Costs                      // the values, to be minimised
	Gains                      // the values, to be maximised: the model is of their negatives
	Roots                      // the square roots of the values, for WSABI
	Success                    // 1 for a value and 0 for a failure
	Places                     // the pending points, for the weights of an integral; never kept, since draws add to them
	subjects
)

// A Cache fits each surrogate when it is first needed, so that replaying a history costs no fit.
// Call Forget after any change to the results, Lengths or Unit.
type Cache struct {
	Region *region.Region
	Points *ledger.View
	Host   *posterior.Host
	// Lengths and Unit are as in surrogate.Config.
	Lengths []float64
	Unit    float64
	// Timer, if not nil, is told how long each fit took.
	Timer func(time.Duration)

	models [subjects]*surrogate.Model
}

// Forget drops the models.
func (c *Cache) Forget() { clear(c.models[:]) }

// Bytes returns the memory held.
func (c *Cache) Bytes() (total int64) {
	for _, m := range c.models {
		total += m.Bytes()
	}
	return total
}

// Model returns the surrogate of a subject.
func (c *Cache) Model(ctx context.Context, of Subject) (*surrogate.Model, error) {
	if m := c.models[of]; m != nil {
		return m, nil
	}
	r := c.Region
	config := surrogate.Config{Metric: r.Metric, Lengths: c.Lengths, Unit: c.Unit, Threads: c.Host.Threads}
	points := c.Points.That(ledger.HasValue)
	y := ledger.Values(points)
	var aside []ledger.Point
	switch of {
	case UsualValues:
		all, err := c.Model(ctx, Values)
		if err != nil || all.Outliers() == nil {
			return all, err
		}
		aside = list.At(points, all.Outliers())
		points, y = list.Without(points, all.Outliers()), list.Without(y, all.Outliers())
	case Costs:
		config.Kind = surrogate.Costs
	case Gains:
		config.Kind = surrogate.Costs
		floats.Scale(-1, y)
	case Roots:
		config.Kind, y = surrogate.Roots, list.Map(y, math.Sqrt)
	case Places:
		points = c.Points.That(ledger.Pending)
		y = make([]float64, len(points))
	case Success:
		failed := c.Points.That(ledger.Failed)
		y = slices.Concat(slices.Repeat([]float64{1}, len(points)), make([]float64, len(failed)))
		points = append(points, failed...)
		config.Lengths = nil // the caller's are those of the values
	}
	if err := c.Host.Reserve(ctx, surrogate.BytesFor(len(points), len(r.Axes), config.Threads)); err != nil {
		return nil, err
	}
	began := time.Now()
	m, err := surrogate.Fit(ctx, config, r.Units(ledger.Coordinates(points)), y)
	if err != nil {
		return nil, err
	}
	for _, p := range aside {
		m.SetAside(r.Unit(nil, p.Coordinates), p.Value)
	}
	if c.Timer != nil {
		c.Timer(time.Since(began))
	}
	if of != Places {
		c.models[of] = m
	}
	return m, nil
}
