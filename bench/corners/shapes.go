package main

import (
	"math"
	"math/rand/v2"

	"github.com/repel-dpp/repel/sampler/space"
)

// A shape is a kind of space.
type shape struct {
	name   string
	fewest int // parameters
	make   func(rng *rand.Rand, dim, held int) space.Space
}

var cube = shape{"cube", 1, func(_ *rand.Rand, dim, _ int) space.Space { return space.Cube(dim) }}

var shapes = []shape{
	cube, cube, cube,
	{"mixed types", 2, mixedTypes},
	{"grid", 1, grid},
	{"branches", 3, branches},
	{"simplex", 2, func(_ *rand.Rand, dim, _ int) space.Space { return summed(dim, false) }},
	{"mixture", 2, func(_ *rand.Rand, dim, _ int) space.Space { return summed(dim, true) }},
	{"sparse mixture", 5, sparseMixture},
	{"order chain", 2, func(_ *rand.Rand, dim, _ int) space.Space { return rising(space.Cube(dim)) }},
	{"ranked mixture", 3, func(_ *rand.Rand, dim, _ int) space.Space { return rising(summed(dim, true)) }},
	{"polytope", 2, polytope},
}

// mixedTypes has linear and logarithmic numbers, integers and categories in turn.
func mixedTypes(_ *rand.Rand, dim, _ int) space.Space {
	sp := space.Cube(dim)
	for d := range sp.Parameters {
		switch p := &sp.Parameters[d]; d % 4 {
		case 1:
			p.Upper, p.Categories = 0, []string{"a", "b", "c", "d"}
		case 2:
			p.Lower, p.Log = 1e-4, true
		case 3:
			p.Lower, p.Upper, p.Step = 1, 10, 1
		}
	}
	return sp
}

// grid has integers, with few more than are needed to leave most of it free.
func grid(_ *rand.Rand, dim, held int) space.Space {
	sp, levels := space.Cube(dim), math.Ceil(math.Pow(float64(3*held+2000), 1/float64(dim)))
	for d := range sp.Parameters {
		sp.Parameters[d].Upper, sp.Parameters[d].Step = levels, 1
	}
	return sp
}

// branches has a category that decides which half of the other parameters exists.
func branches(_ *rand.Rand, dim, _ int) space.Space {
	sp, names := space.Cube(dim), []string{"a", "b"}
	sp.Parameters[0] = space.Parameter{Name: "branch", Categories: names}
	for d := 1; d < dim; d++ {
		sp.Parameters[d].When = []space.Condition{{Parameter: "branch", Categories: names[d%2:][:1]}}
	}
	return sp
}

// summed has parameters that sum to 1, or to at most 1.
func summed(dim int, equal bool) space.Space {
	sp, sum := space.Cube(dim), space.Constraint{Coefficients: map[string]float64{}, Upper: 1, Equal: equal}
	for _, p := range sp.Parameters {
		sum.Coefficients[p.Name] = 1
	}
	sp.Constraints = []space.Constraint{sum}
	return sp
}

// sparseMixture has at most three ingredients.
func sparseMixture(_ *rand.Rand, dim, _ int) space.Space {
	sp, group := summed(dim, true), space.AtMost{Count: 3}
	for _, p := range sp.Parameters {
		group.Parameters = append(group.Parameters, p.Name)
	}
	sp.AtMost = []space.AtMost{group}
	return sp
}

// rising makes each parameter at least the one before it.
func rising(sp space.Space) space.Space {
	for d, p := range sp.Parameters[1:] {
		sp.Constraints = append(sp.Constraints, space.Constraint{Coefficients: map[string]float64{sp.Parameters[d].Name: 1, p.Name: -1}})
	}
	return sp
}

// polytope has as many constraints as parameters, or 20, each on all of them and passing near the centre.
func polytope(rng *rand.Rand, dim, _ int) space.Space {
	sp := space.Cube(dim)
	for range min(dim, 20) {
		c := space.Constraint{Coefficients: map[string]float64{}, Upper: 0.1 * math.Sqrt(float64(dim))}
		for _, p := range sp.Parameters {
			c.Coefficients[p.Name] = rng.NormFloat64()
			c.Upper += c.Coefficients[p.Name] / 2
		}
		sp.Constraints = append(sp.Constraints, c)
	}
	return sp
}
