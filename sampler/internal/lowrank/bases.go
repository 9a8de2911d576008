package lowrank

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/sampler/internal/axis"
)

// wavePanels is the number of panels for functions that turn through the given angle.
func wavePanels(radians float64) int { return int(radians/5.4) + 1 }

func evenBreaks(panels int) []float64 {
	breaks := make([]float64, panels+1)
	for i := range breaks {
		breaks[i] = float64(i) / float64(panels)
	}
	return breaks
}

// legendre is that many Legendre polynomials, of mean square 1 on [0, 1].
type legendre int

func (b legendre) size() int { return int(b) }

func (legendre) values(dst []float64, t float64) {
	legendreValues(dst, 2*t-1)
	for j := range dst {
		dst[j] *= math.Sqrt(float64(2*j + 1))
	}
}

func (b legendre) breaks() []float64 {
	// A density must leave the tail of its series empty, to be seen to converge.
	if 2*b < order {
		return evenBreaks(1)
	}
	// The polynomials oscillate evenly in the angle whose cosine is 1 - 2t.
	breaks := evenBreaks(wavePanels(math.Pi * float64(b)))
	for i, u := range breaks {
		breaks[i] = (1 - math.Cos(math.Pi*u)) / 2
	}
	return breaks
}

// fourier is the leading terms of the Fourier series of a periodic extension of
// the base kernel, scaled to unit variance. An odd number of them is a constant
// and pairs of cosine and sine. An even number is pairs at the half-integer
// frequencies, so that both are stationary.
type fourier struct {
	margin            float64 // the period less 1
	omega, amplitudes []float64
}

// newFourier chooses the period that fits best: a short one wraps the kernel
// around, and a long one leaves out the high frequencies.
func newFourier(s axisSpec) *fourier {
	var lags, want [65]float64
	kernel := s.kernel()
	for i := range lags {
		lags[i] = float64(i*i) / (64 * 64)
		want[i] = kernel.At(0, lags[i]).Float64()
	}
	var best *fourier
	least := math.Inf(1)
	for i := -16; i <= 44; i++ {
		b := fourierWithMargin(s, max(s.length, 1/float64(s.size))*math.Exp2(float64(i)/8))
		var misfit float64
		for j, lag := range lags {
			e := b.covariance(lag) - want[j]
			misfit += e * e
		}
		// Among fits at the level of rounding, the widest margin serves points
		// outside the cube best.
		misfit = max(misfit, 1e-29)
		if misfit <= least {
			best, least = b, misfit
		}
	}
	return best
}

func fourierWithMargin(s axisSpec, margin float64) *fourier {
	b := &fourier{margin: margin}
	var total float64
	for j := 1 - s.size%2; j < s.size; j += 2 {
		omega := math.Pi * float64(j) / (1 + margin)
		weight := math.Exp(-s.decay(omega))
		if weight < 1e-32*total {
			break
		}
		if j > 0 {
			weight *= 2
		}
		b.omega, b.amplitudes = append(b.omega, omega), append(b.amplitudes, weight)
		total += weight
	}
	for j, weight := range b.amplitudes {
		b.amplitudes[j] = math.Sqrt(weight / total)
	}
	return b
}

func (b *fourier) covariance(lag float64) (sum float64) {
	for j, a := range b.amplitudes {
		sum += a * a * math.Cos(b.omega[j]*lag)
	}
	return sum
}

func (b *fourier) size() int {
	if b.omega[0] == 0 {
		return 2*len(b.omega) - 1
	}
	return 2 * len(b.omega)
}

func (b *fourier) values(dst []float64, t float64) {
	// Further out, a point would act on the opposite side of the cube.
	if !(math.Abs(t-0.5) <= (1+b.margin)/2) {
		clear(dst)
		return
	}
	dst = dst[:0]
	for j, a := range b.amplitudes {
		sin, cos := math.Sincos(b.omega[j] * (t - 0.5))
		dst = append(dst, a*cos)
		if b.omega[j] != 0 {
			dst = append(dst, a*sin)
		}
	}
}

func (b *fourier) breaks() []float64 { return evenBreaks(wavePanels(b.omega[len(b.omega)-1])) }

// nystrom is L⁻¹k(z, t) for evenly spaced landmarks z, where LLᵀ = k(z, z).
// That matrix soon becomes singular in float64, so L is a pivoted Cholesky factor
// in double-double arithmetic.
type nystrom struct {
	spec      axisSpec
	kernel    axis.Kernel
	landmarks []float64
	factor    [][]dd.Float // rows of L, with reciprocals on the diagonal
}

// landmarks leaves a quarter of a gap at each end, which gives the roughest
// kernel the same error there as in the gaps.
func landmarks(n int) []float64 {
	z := make([]float64, n)
	for i := range z {
		z[i] = (float64(i) + 0.25) / (float64(n) - 0.5)
	}
	return z
}

func newNystrom(s axisSpec) *nystrom {
	type candidate struct {
		z        float64
		row      []dd.Float
		variance dd.Float
	}
	var rest []*candidate
	for _, z := range landmarks(s.size) {
		rest = append(rest, &candidate{z: z, variance: dd.One})
	}
	b := &nystrom{spec: s, kernel: s.kernel()}
	for len(rest) > 0 {
		next := 0
		for i, c := range rest {
			if rest[next].variance.Less(c.variance) {
				next = i
			}
		}
		pivot := rest[next]
		if pivot.variance.Hi < 1e-22 {
			break // the landmarks so far determine the others
		}
		rest = slices.Delete(rest, next, next+1)
		scale := dd.One.Div(dd.Sqrt(pivot.variance))
		for _, c := range rest {
			l := b.kernel.At(c.z, pivot.z).Sub(dd.Dot(c.row, pivot.row)).Mul(scale)
			c.row, c.variance = append(c.row, l), c.variance.Sub(l.Mul(l))
		}
		b.landmarks, b.factor = append(b.landmarks, pivot.z), append(b.factor, append(pivot.row, scale))
	}
	return b
}

func (b *nystrom) size() int { return len(b.landmarks) }

func (b *nystrom) values(dst []float64, t float64) {
	solved := make([]dd.Float, len(dst))
	for j, row := range b.factor {
		solved[j] = b.kernel.At(t, b.landmarks[j]).Sub(dd.Dot(solved[:j], row)).Mul(row[j])
		// Dropping what cannot matter avoids slow subnormal arithmetic later.
		if math.Abs(solved[j].Hi) < 1e-60 {
			solved[j] = dd.Float{}
		}
		dst[j] = solved[j].Hi
	}
}

func (b *nystrom) breaks() []float64 { return nystromBreaks(b.spec) }

// nystromBreaks cuts at the landmarks, where a Matérn kernel has kinks, and
// doubles the panels' width away from them as the functions fade.
func nystromBreaks(s axisSpec) []float64 {
	width, gap := 1.6*s.length, 1/(float64(s.size)-0.5)
	breaks := []float64{0, 1}
	for _, z := range landmarks(s.size) {
		breaks = append(breaks, z)
		if gap <= width {
			continue
		}
		for r := width; r < min(gap/2, 64*s.length); r *= 2 {
			breaks = append(breaks, max(z-r, 0), min(z+r, 1))
		}
		breaks = append(breaks, min(z+gap/2, 1))
	}
	slices.Sort(breaks)
	breaks = slices.Compact(breaks)
	if math.IsInf(s.family.Smoothness(), 1) && 1/width < float64(len(breaks)) {
		return evenBreaks(int(1/width) + 1)
	}
	return breaks
}

// principal rotates a basis to its principal components over [0, 1]. That leaves
// its kernel alone, but loses least when only some products of functions are kept.
type principal struct {
	basis
	rotation *mat.Dense
}

func newPrincipal(b basis) (basis, error) {
	n := b.size()
	samples := mat.NewDense(2*n, n, nil)
	for i := range 2 * n {
		b.values(samples.RawRowView(i), (float64(i)+0.5)/float64(2*n))
	}
	var svd mat.SVD
	if !svd.Factorize(samples, mat.SVDFullV) {
		return nil, errors.New("the principal components of the features did not converge")
	}
	p := principal{basis: b, rotation: new(mat.Dense)}
	svd.VTo(p.rotation)
	return p, nil
}

func (p principal) values(dst []float64, t float64) {
	plain := make([]float64, len(dst))
	p.basis.values(plain, t)
	clear(dst)
	for j, v := range plain {
		floats.AddScaled(dst, v, p.rotation.RawRowView(j))
	}
}
