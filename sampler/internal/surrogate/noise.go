package surrogate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Without repeated runs, noise and fine detail can explain the same results, and the prior alone picks one.
// Another prior would only move the fault. So this file finds all the noise levels that the results allow.

// A NoiseRange holds the standard deviations of the noise that the results allow, in their units.
type NoiseRange struct {
	Low, High float64
	// Unclear says that the range is wide, and that its upper end would matter.
	Unclear bool
}

// A noiseScan is what the likelihood says of the noise, whatever its prior.
type noiseScan struct {
	low, high float64   // the ends of the range, on the scale of the likelihood's values
	noisiest  []float64 // the θ of the highest level that was tried and is allowed, or nil if that is the best fit's
}

// A level is the best fit for one ratio of noise to signal.
type level struct {
	theta  []float64
	sd     float64
	height float64 // the log likelihood, with the priors of all but the noise
}

// NoiseRange returns the range of a Plain Model's noise. It is one number if the noise was given.
func (m *Model) NoiseRange(ctx context.Context) (NoiseRange, error) {
	sd := m.NoiseSD()
	if !m.varied || m.config.NoiseSD != nil {
		return NoiseRange{Low: sd, High: sd}, nil
	}
	ch := m.choice
	if ch.noise == nil {
		scan, err := ch.scanNoise(ctx)
		if err != nil {
			return NoiseRange{}, err
		}
		ch.noise = scan
	}
	const wide, matters = 4, 0.15 // the second is a share of the results' standard deviation
	// A level fixes only the ratio of noise to signal. Both are known no better than any deviation of n values.
	doubt := 1 + math.Sqrt(2/float64(len(ch.values)))
	r := NoiseRange{Low: min(sd, ch.scale.unit*ch.noise.low/doubt), High: max(sd, ch.scale.unit*ch.noise.high*doubt)}
	r.Unclear = ch.noise.high/wide > ch.noise.low && r.High > matters*m.unit*stat.StdDev(m.values, nil)
	return r, nil
}

// contradicts reports whether the runs that were repeated differ by far more than such a noise explains.
func (d Data) contradicts(sd float64) bool {
	order := make([]int, len(d.Points))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return slices.Compare(d.Points[i], d.Points[j]) })
	var squares, repeats, mean, count float64 // the last two are those of one place so far
	for k, i := range order {
		if k == 0 || !slices.Equal(d.Points[i], d.Points[order[k-1]]) {
			mean, count = d.Results[i], 1
			continue
		}
		count, repeats = count+1, repeats+1
		if miss := d.Results[i] - mean; miss != 0 {
			squares += (miss / sd) * (miss / sd) * (count - 1) / count
			mean += miss / count
		}
	}
	// The second test spares a noise that is only roughly known.
	const chance, factor = 1e-4, 2
	return squares > factor*factor*repeats && (math.IsInf(squares, 1) || distuv.ChiSquared{K: repeats}.Survival(squares) < chance)
}

// findNoisier conditions on the values under the noisiest shape that they allow. That is needless
// where they are many: the shape then rests on some, and all together allow far less.
func (m *Model) findNoisier(ctx context.Context) error {
	if m.noisier != nil {
		return nil
	}
	noisier := m
	if len(m.points) <= MostFitted {
		if _, err := m.NoiseRange(ctx); err != nil {
			return err
		}
		if scan := m.choice.noise; scan != nil && scan.noisiest != nil {
			noisier = &Model{config: m.config, choice: m.choice, points: m.points, results: m.results}
			if err := noisier.condition(ctx, scan.noisiest, nil); err != nil {
				return err
			}
		}
	}
	m.noisier = noisier
	return nil
}

// allowed is how far below the highest a level's log likelihood may lie: two standard deviations, if it were normal.
const allowed = 2

func (ch *choice) scanNoise(ctx context.Context) (*noiseScan, error) {
	best, err := ch.levelAt(ctx, ch.theta, ch.theta[noiseEntry])
	if err != nil {
		return nil, err
	}
	const step = 1.4                              // doubles the noise's standard deviation
	floor := math.Log(noiseFloor(len(ch.values))) // below it, all levels are the same
	below, err := ch.walk(ctx, best, -step, func(l level) bool { return l.sd < best.sd/12 || l.theta[noiseEntry] < floor })
	if err != nil {
		return nil, err
	}
	above, err := ch.walk(ctx, best, step, func(l level) bool { return l.theta[noiseEntry] > 2 }) // next to no signal
	if err != nil {
		return nil, err
	}
	slices.Reverse(below)
	levels := slices.Concat(below, []level{best}, above)
	top := slices.Max(list.Map(levels, func(l level) float64 { return l.height }))
	// Near its top a log likelihood is a parabola, so the root of the fall can be interpolated.
	depth := func(l level) float64 { return math.Sqrt((top - l.height) / allowed) }
	scan, loudest := &noiseScan{low: best.sd, high: best.sd}, best.sd
	for i, l := range levels {
		if !(depth(l) <= 1) {
			continue
		}
		if l.sd > loudest && i > len(below) {
			scan.noisiest, loudest = l.theta, l.sd
		}
		for _, next := range levels[max(i-1, 0):min(i+2, len(levels))] {
			sd := next.sd
			if depth(next) > 1 {
				sd = l.sd * math.Pow(next.sd/l.sd, (1-depth(l))/(depth(next)-depth(l)))
			}
			scan.low, scan.high = min(scan.low, sd), max(scan.high, sd)
		}
		if i == 0 {
			scan.low = 0 // nothing has ruled out less
		}
	}
	return scan, nil
}

// walk returns the levels that follow one, until they are far too unlikely, or one is the last.
func (ch *choice) walk(ctx context.Context, at level, step float64, last func(level) bool) (levels []level, err error) {
	const most = 24 // from the noise floor to no signal
	for top := at.height; len(levels) < most && at.height > top-3*allowed && !last(at); top = max(top, at.height) {
		if at, err = ch.levelAt(ctx, at.theta, at.theta[noiseEntry]+step); err != nil {
			return nil, err
		}
		levels = append(levels, at)
	}
	return levels, nil
}

// levelAt fits the lengths anew for one value of θ's noise entry.
func (ch *choice) levelAt(ctx context.Context, start []float64, noise float64) (level, error) {
	start = slices.Clone(start)
	start[noiseEntry] = noise
	z := (noise - ch.centre[noiseEntry]) / ch.width[noiseEntry]
	const evaluations = 12 // the start is close
	theta, height, err := maximise(ctx, func(ctx context.Context, theta, grad []float64) (float64, error) {
		v, err := ch.at(ctx, theta, grad)
		grad[noiseEntry] = 0
		return v + z*z/2, err
	}, evaluations, start)
	if err != nil {
		return level{}, err
	}
	sh := ch.shape(theta)
	s, err := ch.solveAll(ctx, sh)
	if err != nil {
		return level{}, err
	}
	return level{theta, math.Sqrt(s.variance * sh.noise), height}, nil
}
