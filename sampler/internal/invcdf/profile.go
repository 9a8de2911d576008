package invcdf

import (
	"math"
	"sort"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/sampler/internal/axis"
)

// profile is an unnormalised density along one coordinate, in smooth pieces. Masses are
// per unit of the whole width. Once their terms have cancelled they fit in a float64.
type profile struct {
	lower, upper float64
	prior        dd.Float
	mean         float64 // the mass of all pieces
	pieces       []piece
	panels       []panel
	forms        []dd.Float // the pieces' coefficients, one after another
	integrals    []dd.Float // scratch; while building, those at the end of the last piece
}

type panel struct {
	axis.Panel
	share float64 // the fraction of the whole width in one unit of the panel's y
}

// piece starts where the one before it ends.
type piece struct {
	to           float64
	before, mass float64
	panel        int      // flat where no point is near
	form         int      // the index of its first coefficient
	start        dd.Float // the antiderivative at its start
}

const flat = -1

func (p *profile) ready() bool { return len(p.pieces) > 0 }

func (p *profile) reset() {
	p.pieces, p.panels, p.forms, p.mean = p.pieces[:0], p.panels[:0], p.forms[:0], 0
}

func (p *profile) begin(lower, upper float64, prior dd.Float) {
	p.reset()
	p.lower, p.upper, p.prior = lower, upper, prior
}

// from returns the start of piece i.
func (p *profile) from(i int) float64 {
	if i == 0 {
		return p.lower
	}
	return p.pieces[i-1].to
}

func (p *profile) addFlat(to float64) { p.push(piece{to: to, panel: flat}) }

func (p *profile) beginPanel(basis axis.Panel) {
	p.panels = append(p.panels, panel{basis, basis.Width() / (p.upper - p.lower) / 2})
	p.integrals = resize(p.integrals, basis.Products())
	basis.Integrals(p.integrals, dd.One.Neg())
}

// add extends the current panel as far as to, with the density prior - form.
func (p *profile) add(to float64, form []dd.Float) {
	from := p.from(len(p.pieces))
	if to == from {
		return
	}
	c := piece{to: to, panel: len(p.panels) - 1, form: len(p.forms)}
	form = form[:len(p.integrals)]
	p.forms = append(p.forms, form...)
	c.start = p.antiderivative(form, p.panels[c.panel].Place(from))
	p.push(c)
}

func (p *profile) push(c piece) {
	i := len(p.pieces)
	c.before = p.mean
	p.pieces = append(p.pieces, c)
	p.pieces[i].mass = p.massTo(i, c.to)
	p.mean += p.pieces[i].mass
}

// antiderivative integrates the density up to y, where p.integrals was last computed.
func (p *profile) antiderivative(form []dd.Float, y dd.Float) dd.Float {
	return p.prior.Mul(y).Sub(dd.Dot(form, p.integrals))
}

func (p *profile) form(c *piece) []dd.Float {
	return p.forms[c.form : c.form+p.panels[c.panel].Products()]
}

// massTo returns the mass of piece i below t.
func (p *profile) massTo(i int, t float64) float64 {
	c := &p.pieces[i]
	if c.panel == flat {
		return (t - p.from(i)) / (p.upper - p.lower) * p.prior.Hi
	}
	basis, form := &p.panels[c.panel], p.form(c)
	y := basis.Place(t)
	p.integrals = resize(p.integrals, len(form))
	basis.Integrals(p.integrals, y)
	return max(0, p.antiderivative(form, y).Sub(c.start).Hi*basis.share)
}

// height returns the density at t, which lies in piece i.
func (p *profile) height(i int, t float64) float64 {
	c := &p.pieces[i]
	if c.panel == flat {
		return p.prior.Hi
	}
	basis := &p.panels[c.panel]
	return p.prior.Sub(basis.Value(p.form(c), basis.Place(t))).Hi
}

func (p *profile) cdf(t float64) float64 {
	i := sort.Search(len(p.pieces)-1, func(i int) bool { return p.pieces[i].to >= t })
	c := &p.pieces[i]
	return (c.before + min(p.massTo(i, t), c.mass)) / p.mean
}

// quantile returns the t at which cdf is u.
func (p *profile) quantile(u float64) float64 {
	target := u * p.mean
	i := sort.Search(len(p.pieces)-1, func(i int) bool { return p.pieces[i+1].before > target })
	c := &p.pieces[i]
	target -= c.before
	switch {
	case u == 0:
		return p.lower
	case u == 1 || target >= c.mass:
		return c.to
	default:
		return p.solve(i, target)
	}
}

// solve returns the t at which massTo is target. It takes Newton steps, but bisects when
// one would leave the bracket or fails to shrink, which ensures that it ends.
func (p *profile) solve(i int, target float64) float64 {
	low, high := p.from(i), p.pieces[i].to
	step, resolution := high-low, (high-low)*0x1p-53
	t := min(low+step*(target/p.pieces[i].mass), high)
	for {
		excess := p.massTo(i, t) - target
		if math.Abs(excess) <= 0x1p-50*p.mean {
			return t
		}
		if excess > 0 {
			high = t
		} else {
			low = t
		}
		next := t - excess/p.height(i, t)*(p.upper-p.lower)
		if next == t {
			return t
		}
		if !(low < next && next < high && math.Abs(next-t) <= step/2) {
			next = low + (high-low)/2
		}
		step = math.Abs(next - t)
		if step <= resolution || next == low || next == high {
			return next
		}
		t = next
	}
}
