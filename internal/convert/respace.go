package convert

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// SameLayout reports whether coordinates mean the same in two spaces: they have the same parameters and the same
// categories, in the same order.
func SameLayout(a, b *repelv1.Space) bool {
	return slices.EqualFunc(a.GetParameters(), b.GetParameters(), func(p, q *repelv1.Parameter) bool {
		return p.GetName() == q.GetName() && slices.Equal(p.GetCategorical().GetNames(), q.GetCategorical().GetNames())
	})
}

// CheckLiterals refuses a change of space after which a category's name stands for another of Python's values.
func CheckLiterals(from, to *repelv1.Space) error {
	for i, source := range sources(from, to) {
		if source < 0 {
			continue
		}
		before, after := literals(from.GetParameters()[source]), literals(to.GetParameters()[i])
		for _, name := range to.GetParameters()[i].GetCategorical().GetNames() {
			if old, kept := before[name]; kept && old != after[name] {
				return field.Errorf(fmt.Sprintf("space.parameters[%d].categorical.literals", i), "%q would change between text and another type of value", name)
			}
		}
	}
	return nil
}

// literals returns that of each category, or "" for one that is text.
func literals(p *repelv1.Parameter) map[string]string {
	c, byName := p.GetCategorical(), map[string]string{}
	for i, name := range c.GetNames() {
		if byName[name] = ""; i < len(c.GetLiterals()) && strings.IndexAny(c.GetLiterals()[i], `'"`) != 0 {
			byName[name] = c.GetLiterals()[i]
		}
	}
	return byName
}

// sources returns, for each parameter of a new space, the old one of its name, or -1.
func sources(from, to *repelv1.Space) (indices []int) {
	for _, p := range to.GetParameters() {
		indices = append(indices, slices.IndexFunc(from.GetParameters(), func(q *repelv1.Parameter) bool { return q.GetName() == p.GetName() }))
	}
	return indices
}

// A rescaling converts numbers that are given for each parameter of a space to those of another.
type rescaling struct {
	to      *repelv1.Space
	old     int // how many parameters there were
	sources []int
	// ratios turn fractions of the old ranges into fractions of the new. 0 stands for a change between a linear and a log scale.
	ratios []float64
}

// Rescale returns settings that mean in a new space what they did in the old, in the parameters' own units. It leaves
// alone the fields for which replaced is true, by their paths.
func Rescale(settings *repelv1.Settings, from, to *repelv1.Space, replaced func(path string) bool) (*repelv1.Settings, error) {
	r := rescaling{to: to, old: len(from.GetParameters()), sources: sources(from, to)}
	for i, source := range r.sources {
		ratio := 1.0
		if source >= 0 {
			before, after := Domain(from.GetParameters()[source]), Domain(to.GetParameters()[i])
			if before.Log != after.Log {
				ratio = 0
			} else if before.Length > 0 && after.Length > 0 {
				ratio = before.Length / after.Length
			}
		}
		r.ratios = append(r.ratios, ratio)
	}
	settings = proto.CloneOf(settings)
	var err error
	if k := settings.GetKernel(); len(k.GetLengthscales()) > 0 && !replaced("kernel.lengthscales") {
		k.Lengthscales, err = r.lengths("kernel.lengthscales", k.Lengthscales)
	}
	if k := settings.GetKernel(); err == nil && len(k.GetMatrix()) > 0 && !replaced("kernel.matrix") {
		k.Matrix, err = r.matrix(k.Matrix)
	}
	const mixture = "quality.mixture.components"
	for _, g := range settings.GetQuality().GetMixture().GetComponents() {
		if err == nil && !replaced(mixture) {
			if g.Mean, err = r.reorder(mixture, g.Mean); err == nil {
				g.Widths, err = r.lengths(mixture, g.Widths)
			}
		}
	}
	return settings, field.In(err, "settings")
}

// reorder puts one number for each old parameter in the order of the new ones.
func (r *rescaling) reorder(path string, numbers []float64) (moved []float64, err error) {
	for i, source := range r.sources {
		if source < 0 || len(numbers) != r.old {
			return nil, field.Errorf(path, "has nothing for %q: give it anew, together with the space", r.to.GetParameters()[i].GetName())
		}
		moved = append(moved, numbers[source])
	}
	return moved, nil
}

// lengths converts fractions of the ranges: one for all, which then serves a new parameter too, or one each.
func (r *rescaling) lengths(path string, old []float64) (lengths []float64, err error) {
	if len(old) == 1 {
		lengths = slices.Repeat(old, len(r.sources))
	} else if lengths, err = r.reorder(path, old); err != nil {
		return nil, err
	}
	for i, ratio := range r.ratios {
		if ratio == 0 {
			return nil, field.Errorf(path, "has no meaning on the new scale of %q: give it anew, together with the space", r.to.GetParameters()[i].GetName())
		}
		lengths[i] *= ratio
	}
	if len(old) == 1 && slices.Min(lengths) == slices.Max(lengths) {
		return lengths[:1], nil
	}
	return lengths, nil
}

// matrix converts one of products of lengths, row by row.
func (r *rescaling) matrix(old []float64) (matrix []float64, err error) {
	const path = "kernel.matrix"
	if len(old) != r.old*r.old {
		return old, nil // which the sampler refuses
	}
	if _, err := r.reorder(path, old[:r.old]); err != nil {
		return nil, err
	}
	if _, err := r.lengths(path, []float64{1}); err != nil {
		return nil, err
	}
	for i, row := range r.sources {
		for j, column := range r.sources {
			matrix = append(matrix, old[row*r.old+column]*(r.ratios[i]*r.ratios[j]))
		}
	}
	return matrix, nil
}
