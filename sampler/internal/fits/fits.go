// Package fits says which surrogates a design's results give rise to, and keeps them.
//
// Each is a function of the results and the settings alone. A kept one only saves work.
package fits

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// A Subject is what a surrogate is fitted to.
type Subject int

// The subjects.
const (
	Values      Subject = iota // for an integral, which cannot tell an outlier from a peak that matters
	UsualValues                // the values without their outliers, for predictions
	Costs                      // the values that a goal goes by: times the Sign, or around a target or a limit
	Roots                      // the square roots of the values, for WSABI
	success                    // see Set.Success
	Places                     // the pending points, for the weights of an integral
	subjects
)

// A Model is a surrogate, with the points behind it.
type Model struct {
	*surrogate.Model
	Of *Outcome
	// Points are those that it is conditioned on, in order of id. Their values are the subject's.
	Points []ledger.Point
	// LeftOut are the outliers that UsualValues leaves out, in order of id.
	LeftOut []ledger.Point
	// Importances are kept here by whoever has worked them out.
	Importances []float64

	expected []float64
}

// Expected returns the mean of the Outlook at each of the Points, for reading.
func (m *Model) Expected() []float64 {
	if m.expected == nil {
		m.expected = m.Outlook().Means(m.Places())
	}
	return m.expected
}

// ExpectedAt is Expected for any runs, which lie at some places on the unit scale.
func (m *Model) ExpectedAt(ctx context.Context, runs []ledger.Point, units [][]float64) ([]float64, error) {
	if slices.EqualFunc(runs, m.Points, func(a, b ledger.Point) bool { return a.ID == b.ID }) {
		return m.Expected(), ctx.Err()
	}
	return list.InParts(ctx, units, m.Outlook().Means)
}

// A Cache fits each surrogate of one outcome when it is first needed, so that replaying a history costs no fit.
type Cache struct {
	Outcome
	set      *Set
	slots    [subjects]slot
	screened *screening // nil until it is needed
}

type slot struct {
	*Model
	current bool // whether it rests on the present results
	inUse   bool // whether the call under way has asked for it
}

func (c *Cache) resultsChanged() {
	c.screened = nil
	for i := range c.slots {
		c.slots[i].current = false
	}
	if usual := &c.slots[UsualValues]; usual.Model == c.slots[Values].Model {
		*usual = slot{} // it would keep the old model of Values alive
	}
}

func (c *Cache) begin() {
	c.screened = nil
	for i := range c.slots {
		c.slots[i].inUse = false
	}
}

func (c *Cache) bytes() (inUse, idle int64) {
	for i, s := range c.slots {
		if s.Model == nil || Subject(i) == UsualValues && s.Model == c.slots[Values].Model {
			continue
		}
		if bytes := s.Bytes() + int64(len(s.Points)+len(s.LeftOut))*pointBytes; s.inUse {
			inUse += bytes
		} else {
			idle += bytes
		}
	}
	if c.screened != nil {
		inUse += int64(c.set.Points.Len()) * pointBytes
	}
	return inUse, idle
}

const pointBytes = 104 // of a ledger.Point, which shares its coordinates and results

// shed keeps an empty model, which would free nothing.
func (c *Cache) shed() {
	for i, s := range c.slots {
		if !s.inUse && s.Model != nil && len(s.Points) > 0 {
			c.slots[i] = slot{}
		}
	}
}

// Model returns the surrogate of a subject.
func (c *Cache) Model(ctx context.Context, of Subject) (*Model, error) {
	if s := &c.slots[of]; s.current && of != Places { // draws add to those
		s.inUse = true
		if s.Model == c.slots[Values].Model {
			c.slots[Values].inUse = true
		}
		return s.Model, nil
	}
	config := c.config()
	switch of {
	case UsualValues:
		return c.usual(ctx)
	case Costs:
		points, recent := searched(c.Usable(), c.badness, mostCosts)
		return c.fit(ctx, of, c.goalConfig(), points, recent)
	case Roots:
		config.Kind, config.NoiseSD = surrogate.Roots, nil
		return c.fit(ctx, of, config, revalued(c.Valued(), math.Sqrt), 0)
	case Places:
		return c.fit(ctx, of, config, c.set.Points.That(ledger.Pending), 0)
	case success:
		config.Lengths, config.NoiseSD = nil, nil // the caller's are those of the values
		points, recent := searched(c.set.successes(), func(y float64) float64 { return y }, mostSuccesses)
		return c.fit(ctx, of, config, points, recent)
	default:
		valued := c.limited()
		return c.fit(ctx, of, config, valued, recentOf(len(valued), surrogate.MostFitted))
	}
}

func (c *Cache) config() surrogate.Config {
	s := c.set
	return surrogate.Config{Metric: s.Region.Metric, Lengths: s.lengths, NoiseSD: c.NoiseSD, Unit: s.unit, Threads: s.Host.Threads}
}

// goalConfig is that of Costs.
func (c *Cache) goalConfig() surrogate.Config {
	config := c.config()
	if c.Sign == 0 {
		config.Kind, config.Centre = surrogate.Centred, c.centre()
	} else {
		config.Kind, config.Broad = surrogate.Costs, len(c.set.That((*Outcome).Objective)) > 1
	}
	return config
}

// Valued returns the points that have a result for this outcome, with that as their value.
func (c *Cache) Valued() []ledger.Point { return c.set.Points.Valued(c.Name) }

// limited returns those that the Set's Limit leaves: a few of the best, and others at random.
func (c *Cache) limited() []ledger.Point {
	valued, most := c.Valued(), c.set.most
	if most == 0 {
		return valued
	}
	return list.At(valued, surrogate.Subset(list.Map(ledger.Values(valued), c.Cost), most/32, most))
}

// usual returns the model of UsualValues.
func (c *Cache) usual(ctx context.Context) (*Model, error) {
	sc := c.screen()
	outliers := slices.SortedFunc(slices.Values(slices.Concat(sc.madeUp(), sc.slips)), byID)
	if len(outliers) == 0 {
		all, err := c.Model(ctx, Values)
		if err != nil {
			return nil, err
		}
		indices, err := all.Outliers(ctx)
		if err != nil {
			return nil, err
		}
		if indices == nil {
			c.slots[UsualValues] = c.slots[Values]
			return all, nil
		}
		outliers = list.At(all.Points, indices)
		c.slots[Values].inUse = false
	}
	points := without(c.limited(), outliers)
	m, err := c.fit(ctx, UsualValues, c.config(), points, recentOf(len(points), surrogate.MostFitted))
	if err != nil {
		return nil, err
	}
	m.LeftOut = outliers
	for _, p := range outliers {
		m.SetAside(c.set.Region.Unit(nil, p.Coordinates), p.Value)
	}
	return m, nil
}

// fit fills a subject's slot.
func (c *Cache) fit(ctx context.Context, of Subject, config surrogate.Config, points []ledger.Point, recent int) (*Model, error) {
	var earlier *surrogate.Model
	if s := c.slots[of]; s.Model != nil {
		earlier = s.Model.Model
	}
	c.slots[of] = slot{} // the new model takes over its memory
	m, err := c.fresh(ctx, config, points, recent, earlier)
	if err == nil {
		c.slots[of] = slot{m, true, true}
	}
	return m, err
}

// fresh reserves the memory of a model, and fits it.
func (c *Cache) fresh(ctx context.Context, config surrogate.Config, points []ledger.Point, recent int, earlier *surrogate.Model) (*Model, error) {
	r, n := c.set.Region, len(points)
	if err := c.set.Host.Reserve(ctx, surrogate.BytesFor(n, r.Metric.Slots(), config.Threads)+int64(n)*pointBytes); err != nil {
		return nil, err
	}
	began := time.Now()
	data := surrogate.Data{Points: r.Units(ledger.Coordinates(points)), Results: ledger.Values(points), Recent: recent}
	fitted, err := surrogate.Fit(ctx, config, data, earlier)
	if err != nil {
		return nil, err
	}
	if c.set.Timer != nil {
		c.set.Timer(time.Since(began))
	}
	return &Model{Model: fitted, Of: &c.Outcome, Points: points}, nil
}

// revalued replaces each point's value by f of it, in place.
func revalued(points []ledger.Point, f func(float64) float64) []ledger.Point {
	for i := range points {
		points[i].Value = f(points[i].Value)
	}
	return points
}

func byID(a, b ledger.Point) int { return cmp.Compare(a.ID, b.ID) }

// without deletes some points, which are in order of id, in place.
func without(points, some []ledger.Point) []ledger.Point {
	return slices.DeleteFunc(points, func(p ledger.Point) bool { return holds(some, p) })
}

// only is like without, but deletes all the others.
func only(points, some []ledger.Point) []ledger.Point {
	return slices.DeleteFunc(points, func(p ledger.Point) bool { return !holds(some, p) })
}

func holds(points []ledger.Point, p ledger.Point) bool {
	_, found := slices.BinarySearchFunc(points, p, byID)
	return found
}
