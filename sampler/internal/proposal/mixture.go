package proposal

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// Mixture is a sum of Gaussian bumps on the unit scale. The empty mixture is 1 everywhere.
type Mixture []Bump

// Bump is exp(LogPeak - ½ Σ ((x - Mean) · Sharpness)²).
type Bump struct {
	LogPeak         float64
	Mean, Sharpness []float64
	// logInactive stands for the logarithm of an axis's factor where that is inactive. It is nil without conditions.
	logInactive []float64
}

// AllowFor sets what the bump is where some axes of r are inactive: its mean along them. So a belief about a
// parameter neither favours nor harms the branch in which that exists.
func (b *Bump) AllowFor(r *region.Region) {
	if !r.Conditional() {
		return
	}
	logs := make([]float64, len(r.Axes))
	for d := range r.Axes {
		logs[d] = b.logFactor(d, region.Inactive, region.Inactive)
		if sharpness := b.Sharpness[d] / math.Sqrt2; r.Axes[d].Conditional() && sharpness > 0 {
			mean := (math.Erf((1-b.Mean[d])*sharpness) + math.Erf(b.Mean[d]*sharpness)) * math.SqrtPi / 2 / sharpness
			logs[d] = max(math.Log(max(mean, 0)), min(b.logFactor(d, 0, 0), b.logFactor(d, 1, 1))) // the mean may underflow
		}
	}
	b.logInactive = logs
}

// logFactor returns the logarithm of the largest value that axis d contributes between lo and hi.
func (b *Bump) logFactor(d int, lo, hi float64) float64 {
	z := max(lo-b.Mean[d], b.Mean[d]-hi, 0) * b.Sharpness[d]
	switch {
	case b.logInactive == nil || lo > region.Inactive || hi < region.Inactive:
		return -z * z / 2
	case lo == hi:
		return b.logInactive[d]
	}
	return max(-z*z/2, b.logInactive[d])
}

// logBound bounds the logarithm of the mixture on a box. On a single point it is the value.
func (m Mixture) logBound(lower, upper []float64) float64 {
	if len(m) == 0 {
		return 0
	}
	peak, sum := math.Inf(-1), 0.0
	for i := range m {
		term := m[i].LogPeak
		for d := range lower {
			term += m[i].logFactor(d, lower[d], upper[d])
		}
		if term > peak {
			peak, sum = term, sum*math.Exp(peak-term)+1
		} else {
			sum += math.Exp(term - peak)
		}
	}
	return peak + math.Log(sum)
}

// A staircase lies above one bump along one axis. Unlike a truncated normal, it also suits
// levels, log scales and far tails.
type staircase struct {
	steps []stair
	table random.Table
	// logLift raises the stairs until their mean is above what the bump is where the axis is inactive.
	logLift float64
}

type stair struct {
	span                region.Span
	logShare, logHeight float64
}

func newStaircase(r *region.Region, b *Bump, d, most int) staircase {
	a, whole := &r.Axes[d], r.Spans[d]
	if r.Solved(d) {
		most = 1 // the value is not drawn, so one height must hold for all
	}
	newStair := func(s region.Span, logShare float64) stair {
		return stair{s, logShare, b.logFactor(d, a.Unit(s.Lo), a.Unit(s.Hi))}
	}
	c := staircase{steps: append(make([]stair, 0, most), newStair(whole, 0))}
	for grown := true; ; {
		logMasses := list.Map(c.steps, func(s stair) float64 { return s.logShare + s.logHeight })
		c.table = random.NewTable(logMasses)
		if !grown {
			if a.Conditional() {
				c.logLift = max(b.logInactive[d]-c.table.LogTotal(), 0)
			}
			return c
		}
		grown = false
		for _, i := range heavy(logMasses) {
			s := c.steps[i]
			if left, right, share, ok := a.Split(s.span); ok && len(c.steps) < most && b.Sharpness[d] > 0 {
				c.steps[i] = newStair(left, s.logShare+math.Log(share))
				c.steps = append(c.steps, newStair(right, s.logShare+math.Log1p(-share)))
				grown = true
			}
		}
	}
}

// heavy returns the indices of the masses that are at least half their mean.
func heavy(logMasses []float64) (indices []int) {
	least := random.NewTable(logMasses).LogTotal() - math.Log(2*float64(len(logMasses)))
	for i, m := range logMasses {
		if m >= least {
			indices = append(indices, i)
		}
	}
	return indices
}

// mostStairs returns how many a staircase may have. Each axis wastes a few proposals in that many, and the losses multiply.
func (t *Target) mostStairs() int {
	axes := len(t.Region.Axes)
	return max(32, min(32*axes, 1<<18/(len(t.Mixture)*axes+1)))
}

// PlainBytes bounds the memory of Plain. That is 0 unless it follows a mixture.
func (t *Target) PlainBytes() int64 {
	if t.Region.HasCases() {
		return 0
	}
	return int64(len(t.Mixture)) * int64(len(t.Region.Axes)) * int64(64+64*t.mostStairs())
}

// fromMixture returns a source that follows the mixture, however narrow: it draws a bump, then
// each coordinate from that bump's staircase, and the threshold makes up the difference.
func (t *Target) fromMixture(ctx context.Context) (*Source, error) {
	r, most := t.Region, t.mostStairs()
	stairs, logMasses := make([][]staircase, len(t.Mixture)), make([]float64, len(t.Mixture))
	for i := range t.Mixture {
		logMasses[i] = t.Mixture[i].LogPeak
		for d := range r.Axes {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			c := newStaircase(r, &t.Mixture[i], d, most)
			stairs[i] = append(stairs[i], c)
			logMasses[i] += c.logLift + c.table.LogTotal()
		}
	}
	bumps := random.NewTable(logMasses)
	return &Source{Bytes: t.PlainBytes(), target: t, place: func(p *placement) float64 {
		i := bumps.Draw(&p.rng)
		var buffer [32]float64
		heights := slices.Grow(buffer[:0], len(r.Axes))[:len(r.Axes)]
		for d := range r.Axes {
			a, c := &r.Axes[d], &stairs[i][d]
			s := &c.steps[c.table.Draw(&p.rng)]
			p.X[a.Index], heights[d] = a.Pick(&s.span, random.Uniform(&p.rng)), s.logHeight
		}
		if !r.Complete(&p.rng, p.X) {
			return math.Inf(1)
		}
		logExcess := 0.0
		for d := range r.Axes {
			a, c, height := &r.Axes[d], &stairs[i][d], heights[d]
			if math.IsNaN(p.X[a.Index]) {
				height = c.table.LogTotal() // any stair would have led here
			}
			p.unit[d] = a.Unit(p.X[a.Index])
			logExcess += c.logLift + height - t.Mixture[i].logFactor(d, p.unit[d], p.unit[d])
		}
		return (1 + t.Noise) * math.Exp(logExcess)
	}}, nil
}
