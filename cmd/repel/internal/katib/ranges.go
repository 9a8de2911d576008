package katib

import (
	"cmp"
	"math"
	"strconv"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	repelspace "github.com/repel-dpp/repel/sampler/space"
)

const (
	// maxSteps bounds a value's distance from 0, in steps, so that a float64 tells neighbours well apart.
	maxSteps = 1e14
	// maxWhole is the bound up to which a float64 holds every whole number.
	maxWhole = 1 << 53
)

// newRange returns the domain of a double or, if whole, of an int.
func newRange(given *katibpb.FeasibleSpace, whole, log bool) (domain, error) {
	if len(given.GetList()) > 0 {
		return nil, field.Errorf("list", "is for discrete and categorical parameters")
	}
	lower, lowerErr := rangeNumber("min", given.GetMin(), whole)
	upper, upperErr := rangeNumber("max", given.GetMax(), whole)
	step, stepErr := rangeNumber("step", cmp.Or(given.GetStep(), "1"), whole)
	if err := cmp.Or(lowerErr, upperErr, stepErr); err != nil {
		return nil, err
	}
	switch {
	case upper < lower:
		return nil, field.Errorf("max", "must be at least min, which is %v, got %v", lower, upper)
	case log && lower <= 0:
		return nil, field.Errorf("min", "must be positive under a logarithmic distribution, got %v", lower)
	case !whole && given.GetStep() == "":
		return interval{lower, upper, log}, nil
	case step <= 0:
		return nil, field.Errorf("step", "must be positive, got %v", step)
	case max(-lower, upper)/step > maxSteps:
		return nil, field.Errorf("step", "%v is too fine: min and max must lie within %g steps of 0", step, maxSteps)
	}
	return newLadder(lower, upper, step, whole, log), nil
}

func rangeNumber(name, text string, whole bool) (float64, error) {
	v, ok := parseNumber(text)
	if !ok {
		return 0, field.Errorf(name, "must be a finite number, got %q", text)
	}
	if whole && (!isWhole(v) || math.Abs(v) >= maxWhole) {
		return 0, field.Errorf(name, "must be a whole number within ±2^53, got %q", text)
	}
	return v, nil
}

// An interval is a range without a step. A coordinate is the value itself.
type interval struct {
	lower, upper float64
	log          bool
}

func (r interval) describe() *repelv1.Parameter {
	return &repelv1.Parameter{Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: r.lower, Upper: r.upper, Log: r.log}}}
}

func (r interval) parse(text string) (float64, bool) {
	v, ok := parseNumber(text)
	return v, ok && (v > 0 || !r.log)
}

func (r interval) format(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }

// A ladder is a range with a step. Its coordinates are whole numbers, from first for the lowest value,
// because the sampler allows a logarithmic scale only with a step of 1.
type ladder struct {
	values     *param.Domain
	first      float64
	whole, log bool
}

func newLadder(lower, upper, step float64, whole, log bool) ladder {
	r := ladder{values: new(param.Of(repelspace.Parameter{Lower: lower, Upper: upper, Step: step})), whole: whole, log: log}
	if log {
		r.first = max(math.Round(lower/step), 1) // which makes coordinates proportional to values, or nearly
	}
	return r
}

func (r ladder) describe() *repelv1.Parameter {
	last := r.first + r.values.Size() - 1
	return &repelv1.Parameter{Domain: &repelv1.Parameter_Integer{Integer: &repelv1.IntegerRange{Lower: int64(r.first), Upper: int64(last), Log: r.log}}}
}

func (r ladder) parse(text string) (float64, bool) {
	v, ok := parseNumber(text)
	x := r.first + r.values.LevelOf(v)
	return x, ok && field.Finite(x) && (x > 0 || !r.log)
}

func (r ladder) format(x float64) string {
	v := r.values.Level(x - r.first)
	if r.whole {
		return strconv.FormatInt(int64(v), 10)
	}
	return strconv.FormatFloat(v, 'g', -1, 64)
}
