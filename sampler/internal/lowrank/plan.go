package lowrank

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis"
)

const (
	maxRank = 2048
	// A coordinate's table takes time cubic in its number of functions: seconds at this size.
	maxFunctions = 512
	// maxEntries bounds the values tabulated over the cube, which take 16 bytes each.
	maxEntries = 10_000_000
)

// axisSpec determines the basis of one coordinate.
type axisSpec struct {
	family kernels.Family // of the base kernel
	length float64
	size   int
}

func (s axisSpec) kernel() axis.Kernel { return axis.New(s.family, s.length) }

// decay returns log S(0) - log S(ω), where S is the spectral density of the base kernel.
func (s axisSpec) decay(omega float64) float64 {
	z, nu := omega*s.length, s.family.Smoothness()
	if math.IsInf(nu, 1) {
		return z * z / 2
	}
	return (nu + 0.5) * math.Log1p(z*z/(2*nu))
}

// costs estimates log λ₀ - log λⱼ for the first n eigenvalues λ of the base kernel
// on [0, 1]. They follow the spectral density at πj for a short lengthscale, and
// the Taylor series for a long one.
func (s axisSpec) costs(n int) []float64 {
	costs := make([]float64, n)
	var smooth float64
	for j := 1; j < n; j++ {
		smooth += math.Asinh((float64(j) - 0.5) * math.Pi * math.Pi * s.length * s.length)
		// S(0) is about two lengthscales, but λ₀ cannot exceed 1.
		costs[j] = min(smooth, s.decay(math.Pi*float64(j))-math.Log(max(2*s.length, 1)))
	}
	return costs
}

// product names a feature by its factors, from the last coordinate to the first.
// Those of index 0 are left out, so nil is the leading feature.
type product struct {
	coord, index int
	rest         *product
	cost         int64
}

// key identifies the feature whose index along the coordinate lowered is one less.
func (p *product) key(lowered int) string {
	var key []byte
	for ; p != nil; p = p.rest {
		index := p.index
		if p.coord == lowered {
			index--
		}
		if index > 0 {
			key = binary.AppendUvarint(key, uint64(p.coord*maxFunctions+index))
		}
	}
	return string(key)
}

func (p *product) total() int64 {
	if p == nil {
		return 0
	}
	return p.cost
}

// plan says which features a kernel has. Lowering any index of a feature gives
// an earlier feature.
type plan struct {
	axes     []axisSpec
	features []*product
}

func newPlan(k kernels.Kernel, dim int) (plan, error) {
	rank, err := featureCount(k, dim)
	if err != nil {
		return plan{}, err
	}
	p := plan{axes: make([]axisSpec, dim), features: []*product{nil}}
	for d := range p.axes {
		var costs []float64
		if k.Family == kernels.Polynomial {
			for j := range k.Degree + 1 {
				costs = append(costs, float64(j))
			}
		} else {
			p.axes[d] = axisSpec{family: k.Base, length: k.Lengthscales[d]}
			costs = p.axes[d].costs(min(rank, maxFunctions))
		}
		p.features = extend(p.features, d, costs, rank)
		p.axes[d].size = 1
	}
	for _, n := range p.features {
		for ; n != nil; n = n.rest {
			p.axes[n.coord].size = max(p.axes[n.coord].size, n.index+1)
		}
	}

	entries := 0
	for d, s := range p.axes {
		if slices.Index(p.axes, s) < d {
			continue
		}
		panels := wavePanels(math.Pi * float64(s.size))
		if k.Family == kernels.Nystrom {
			panels = len(nystromBreaks(s)) - 1
		}
		entries += panels * order * s.size
		if entries > maxEntries {
			return plan{}, field.Errorf("rank", "%d would take too much memory at these lengthscales: lower it, or lengthen them", rank)
		}
	}
	return p, nil
}

func featureCount(k kernels.Kernel, dim int) (int, error) {
	if k.Family != kernels.Polynomial {
		switch {
		case dim == 1 && k.Rank > maxFunctions:
			return 0, field.Errorf("rank", "must be at most %d for one parameter, got %d", maxFunctions, k.Rank)
		case k.Rank > maxRank:
			return 0, field.Errorf("rank", "must be at most %d, got %d", maxRank, k.Rank)
		}
		return k.Rank, nil
	}
	if k.Degree >= maxFunctions {
		return 0, field.Errorf("degree", "must be below %d, got %d", maxFunctions, k.Degree)
	}
	count := 1
	for d := 1; d <= dim; d++ {
		count = count * (k.Degree + d) / d
		if count > maxRank {
			return 0, field.Errorf("degree", "%d over %d parameters gives more than %d features", k.Degree, dim, maxRank)
		}
	}
	return count, nil
}

// extend multiplies features, in order of cost, by the functions of one more
// coordinate, and keeps the rank cheapest products.
func extend(features []*product, coord int, costs []float64, rank int) []*product {
	limit := int64(math.MaxInt64)
	if len(features) == rank {
		limit = features[rank-1].total()
	}
	all := features
	var cost int64
	for j := 1; j < len(costs); j++ {
		// Integer costs that strictly rise put a feature after all those below it.
		cost = max(cost+1, int64(costs[j]*0x1p20))
		for _, rest := range features[:min(len(features), rank/(j+1))] {
			if rest.total()+cost >= limit {
				break
			}
			all = append(all, &product{coord: coord, index: j, rest: rest, cost: rest.total() + cost})
		}
	}
	slices.SortStableFunc(all, func(a, b *product) int { return cmp.Compare(a.total(), b.total()) })
	return all[:min(len(all), rank)]
}
