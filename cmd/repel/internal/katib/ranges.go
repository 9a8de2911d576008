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
	// onStep is how near a step, in steps, a trial counts as lying on it. It may have passed through a float32.
	onStep = 1e-6
)

// newRange returns the domain of a double or, if whole, of an int.
func newRange(given *katibpb.FeasibleSpace, whole, log bool) (domain, error) {
	if len(given.GetList()) > 0 {
		return domain{}, field.Errorf("list", "is for discrete and categorical parameters")
	}
	lower, lowerErr := rangeNumber("min", given.GetMin(), whole)
	upper, upperErr := rangeNumber("max", given.GetMax(), whole)
	step, stepErr := rangeNumber("step", cmp.Or(given.GetStep(), "1"), whole)
	if err := cmp.Or(lowerErr, upperErr, stepErr); err != nil {
		return domain{}, err
	}
	switch {
	case upper < lower:
		return domain{}, field.Errorf("max", "must be at least min, which is %v, got %v", lower, upper)
	case log && lower <= 0:
		return domain{}, field.Errorf("min", "must be positive under a logarithmic distribution, got %v", lower)
	case !whole && given.GetStep() == "":
		return newInterval(lower, upper, log), nil
	case step <= 0:
		return domain{}, field.Errorf("step", "must be positive, got %v", step)
	case max(-lower, upper)/step > maxSteps:
		return domain{}, field.Errorf("step", "%v is too fine: min and max must lie within %g steps of 0", step, maxSteps)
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

// newInterval returns a range without a step. A coordinate is the value itself.
func newInterval(lower, upper float64, log bool) domain {
	return domain{
		message: &repelv1.Parameter{Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: lower, Upper: upper, Log: log}}},
		parse:   parseNumber,
		format:  func(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) },
	}
}

// newLadder returns a range with a step. Its coordinates are whole numbers, from first for the lowest value,
// because the sampler allows a logarithmic scale only with a step of 1.
func newLadder(lower, upper, step float64, whole, log bool) domain {
	values := param.Of(repelspace.Parameter{Lower: lower, Upper: upper, Step: step})
	first := 0.0
	if log {
		first = max(math.Round(lower/step), 1) // which makes coordinates proportional to values, or nearly
	}
	last := first + values.Size() - 1
	if top := values.Unbounded(last - first); top-upper > 1e-15*max(-lower, upper) {
		last-- // the sampler would take max for that step, but Katib allows only min plus whole steps
	}
	return domain{
		message: &repelv1.Parameter{Domain: &repelv1.Parameter_Integer{Integer: &repelv1.IntegerRange{Lower: int64(first), Upper: int64(last), Log: log}}},
		parse: func(text string) (float64, bool) {
			v, ok := parseNumber(text)
			x := first + values.LevelOf(v)
			if math.Abs(x-math.Round(x)) <= onStep {
				x = math.Round(x)
			}
			return x, ok && field.Finite(x)
		},
		format: func(x float64) string {
			v := values.Level(x - first)
			if whole {
				return strconv.FormatInt(int64(v), 10)
			}
			return strconv.FormatFloat(v, 'g', -1, 64)
		},
	}
}
