package posterior

import (
	"context"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// Exact is the Posterior of a stationary kernel, which takes memory of the order of N². Beside the
// interface it offers its Cholesky factor, on which thinning and WSABI rest.
//
// This file has its edits and its memory, and exact_queries.go the rest.
type Exact struct {
	cfg    Config
	kernel *stationary.Kernel

	edits    []edit
	removals int // how many of the edits remove a point
	epoch    int

	caches
}

// An edit appends a point or, if point is nil, removes the one at index.
type edit struct {
	point []float64
	index int
}

// caches are computed from the edits. Until a query needs one, it is nil or, if a factor, empty.
type caches struct {
	factor                    *chol.Factor
	inverse                   *invcdf.Model
	factorEdits, inverseEdits int // how many edits each has seen

	fewProbes, probes *chol.Probes // for a Rough and a Probed mean

	valued    *chol.Factor // of the points of the last Evidence
	valuedIDs []int64

	reserved Needs
}

func newExact(cfg Config) (Posterior, error) {
	k, err := stationary.New(cfg.Kernel, cfg.Region.Metric)
	if err != nil {
		return nil, err
	}
	p := &Exact{cfg: cfg, kernel: k}
	p.Shed()
	return p, nil
}

func (p *Exact) len() int { return len(p.edits) - 2*p.removals }

// Append implements Posterior.
func (p *Exact) Append(x []float64) {
	if most := p.cfg.MostInverted; most > 0 && p.len() == most {
		p.dropInverse()
	}
	p.edits = append(p.edits, edit{point: x})
}

func (p *Exact) dropInverse() {
	p.inverse, p.inverseEdits = nil, 0
	p.reserved &^= NeedClosedForm | needBoxes
}

// Accept does the work of the next Append ahead of it. That must be of the proposal which q has just
// returned, since q has already solved for its row of the factor.
func (p *Exact) Accept(q *chol.Queue) {
	q.Accept(p.factor)
	p.factorEdits++
}

// Remove implements Posterior. Each point costs the next query O(N²).
func (p *Exact) Remove(indices ...int) {
	for _, i := range slices.Backward(indices) {
		p.edits = append(p.edits, edit{index: i})
		p.removals++
		p.epoch++
	}
}

// Mark implements Posterior.
func (p *Exact) Mark() (undo func()) {
	edits, removals := len(p.edits), p.removals
	return func() {
		p.edits, p.removals = slices.Delete(p.edits, edits, len(p.edits)), removals
		p.epoch++
		if p.factorEdits > edits {
			p.factor.Truncate(p.len()) // the later edits have left these rows as they were
			p.factorEdits = edits
		}
		if p.inverseEdits > edits { // every edit changes all of the inverse
			p.dropInverse()
		}
	}
}

// Epoch implements Posterior.
func (p *Exact) Epoch() int { return p.epoch }

// Worn implements Posterior. Starting afresh after N/8 removals adds O(N²) to the cost of each.
func (p *Exact) Worn() bool { return p.removals > 8+p.len()/8 }

// Factor returns the Cholesky factor of the present points, for reading. It is the same
// Factor throughout an Epoch.
func (p *Exact) Factor(ctx context.Context) (*chol.Factor, error) {
	f := p.factor
	f.Threads = p.cfg.Threads
	for p.factorEdits < len(p.edits) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if e := p.edits[p.factorEdits]; e.point == nil {
			f.Remove(e.index)
			p.factorEdits++
			continue
		}
		var run [][]float64 // points that follow one another are far quicker to append together
		for _, e := range p.edits[p.factorEdits:] {
			if e.point == nil {
				break
			}
			run = append(run, e.point)
		}
		before := f.Len()
		err := f.Append(ctx, p.cfg.Region.Units(run))
		p.factorEdits += f.Len() - before
		if err != nil {
			return nil, err
		}
	}
	return f, nil
}

// currentInverse returns the inverse-CDF engine's model of the present points, for queries about a box.
func (p *Exact) currentInverse(ctx context.Context, box *region.Region) (*invcdf.Model, error) {
	need := NeedClosedForm
	if box != p.cfg.Region {
		need |= needBoxes
	}
	if missing := need &^ p.reserved; missing != 0 {
		if err := p.reserve(ctx, missing); err != nil {
			return nil, err
		}
	}
	if p.inverse == nil {
		p.inverse = invcdf.New(p.cfg.Kernel.Family, p.cfg.Kernel.Lengthscales, p.cfg.Noise)
	}
	for ; p.inverseEdits < len(p.edits); p.inverseEdits++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if e := p.edits[p.inverseEdits]; e.point == nil {
			p.inverse.Remove(e.index)
		} else {
			p.inverse.Append(p.cfg.Region.Unit(nil, e.point))
		}
	}
	return p.inverse, nil
}

// reserve makes BytesFor count a cache that is about to be built, if the host allows it.
func (p *Exact) reserve(ctx context.Context, need Needs) error {
	p.reserved |= need
	err := p.cfg.Reserve(ctx, 0)
	if err != nil {
		p.reserved &^= need
	}
	return err
}

// Bytes implements Posterior.
func (p *Exact) Bytes() int64 {
	return p.removedBytes() + p.factor.Bytes() + p.inverse.Bytes() + p.fewProbes.Bytes() + p.probes.Bytes() + p.valued.Bytes()
}

// removedBytes is the memory of the removed points, each of which lives on in two edits.
func (p *Exact) removedBytes() int64 {
	return int64(p.removals) * int64(128+9*p.cfg.Region.Parameters())
}

// BytesFor implements Posterior.
func (p *Exact) BytesFor(n int, needs Needs) int64 {
	dim := p.kernel.Dim()
	total := p.removedBytes() + chol.BytesFor(n, dim, p.cfg.Threads) + p.valued.Bytes()
	needs |= p.reserved
	if needs&NeedClosedForm != 0 {
		inverted := n
		if most := p.cfg.MostInverted; most > 0 {
			inverted = min(n, max(most, p.len()))
		}
		total += invcdf.BytesFor(inverted, dim, needs&needBoxes != 0)
	}
	if needs&NeedProbes != 0 {
		total += SiteBytesFor(n, dim)
	}
	return total
}

// Shed implements Posterior.
func (p *Exact) Shed() {
	p.caches = caches{factor: chol.New(p.kernel, p.cfg.Noise), valued: chol.New(p.kernel, p.cfg.Noise)}
	p.epoch++
}
