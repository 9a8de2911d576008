package axis

import (
	"math"

	"github.com/repel-dpp/repel/internal/dd"
)

// Over a finite interval, the mean of k(a, t)·k(t, u)·k(u, b) is a bivariate normal
// probability, which error functions cannot express. But the middle factor of the squared
// exponential is √(2/π) ∫ exp(-(t-w)²)·exp(-(u-w)²) dw over the whole line, where the
// trapezoid rule with a step of 1/4 is right to 1e-34. That separates t from u.
const (
	linkSteps  = 4  // per lengthscale
	linkReach  = 15 // lengthscales from the point
	linkMargin = 9  // lengthscales beyond the interval
)

var (
	sqrtThreeHalves = dd.Sqrt(dd.From(1.5))
	linkWeight      = dd.One.Div(dd.SqrtPi.Mul(sqrtHalf).Scale(linkSteps))
)

// Link is a point with the work that all its chain integrals over one interval share.
type Link struct {
	first int64      // the number of the first w
	means []dd.Float // of k(x, t)·exp(-(t-w)²) over t, for each w
}

// Link prepares x for Chain. The kernel must be the squared exponential.
func (v *Interval) Link(x float64) Link {
	k := v.kernel
	z := k.offset(x, v.lower)
	first := math.Ceil(max(z.Hi-linkReach, -linkMargin) * linkSteps)
	last := math.Floor(min(z.Hi+linkReach, v.width.Hi+linkMargin) * linkSteps)
	if first > last {
		return Link{}
	}
	link := Link{int64(first), make([]dd.Float, int(last-first)+1)}
	for j := range link.means {
		gap := dd.From((first + float64(j)) / linkSteps).Sub(z)
		third := gap.Mul(reciprocals[3])
		from, to := z.Neg().Sub(third.Scale(2)), k.offset(v.upper, x).Sub(third.Scale(2))
		mean := gaussMean(from.Mul(sqrtThreeHalves), to.Mul(sqrtThreeHalves), v.width.Mul(sqrtThreeHalves))
		link.means[j] = mean.Mul(dd.Exp(gap.Mul(third).Neg()))
	}
	return link
}

// Chain returns the mean of k(a, t)·k(t, u)·k(u, b) over both t and u.
func (v *Interval) Chain(a, b *Link) dd.Float {
	if a.first > b.first {
		a, b = b, a
	}
	shared := a.means[min(b.first-a.first, int64(len(a.means))):]
	return dd.Dot(shared[:min(len(shared), len(b.means))], b.means).Mul(linkWeight)
}
