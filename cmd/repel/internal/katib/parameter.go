package katib

import (
	"math"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A domain translates between the text of a parameter's values and the sampler's coordinates.
type domain interface {
	// describe returns the domain in the sampler's terms, without a name.
	describe() *repelv1.Parameter
	// parse also takes numbers outside the domain, as long as they have a coordinate.
	parse(text string) (x float64, ok bool)
	// format needs a coordinate that the domain contains.
	format(x float64) string
	contains(x float64) bool
	// size counts the values, and at returns the i-th, from 0. A continuum has the size +Inf.
	size() float64
	at(i int) float64
}

// A parameter is a named domain.
type parameter struct {
	domain
	name string
	// With bell, the search starts around the coordinate middle.
	bell   bool
	middle float64
}

func newParameter(given *katibpb.Parameter) (parameter, error) {
	p, feasible := parameter{name: given.GetName()}, given.GetFeasibleSpace()
	if p.name == "" {
		return p, field.Errorf("name", "is required")
	}
	log := false
	switch feasible.GetDistribution() {
	case katibpb.Distribution_DISTRIBUTION_UNSPECIFIED, katibpb.Distribution_DISTRIBUTION_UNIFORM:
	case katibpb.Distribution_DISTRIBUTION_LOG_UNIFORM:
		log = true
	case katibpb.Distribution_DISTRIBUTION_NORMAL:
		p.bell = true
	case katibpb.Distribution_DISTRIBUTION_LOG_NORMAL:
		log, p.bell = true, true
	default:
		return p, field.Errorf("feasibleSpace.distribution", "must be uniform, logUniform, normal or logNormal")
	}
	var err error
	switch kind := given.GetType(); kind {
	case katibpb.ParameterType_PARAMETER_TYPE_DOUBLE, katibpb.ParameterType_PARAMETER_TYPE_INT:
		p.domain, err = newRange(feasible, kind == katibpb.ParameterType_PARAMETER_TYPE_INT, log)
	case katibpb.ParameterType_PARAMETER_TYPE_DISCRETE, katibpb.ParameterType_PARAMETER_TYPE_CATEGORICAL:
		p.domain, err = newList(feasible, kind == katibpb.ParameterType_PARAMETER_TYPE_DISCRETE, log)
	default:
		return p, field.Errorf("parameterType", "must be double, int, discrete or categorical")
	}
	if err != nil {
		return p, field.In(err, "feasibleSpace")
	}
	ordered, ok := p.domain.(interface{ ends() (lower, upper float64) })
	if !ok {
		if log || p.bell {
			return p, field.Errorf("feasibleSpace.distribution", "must be uniform for choices that have no order")
		}
		return p, nil
	}
	lower, upper := ordered.ends()
	p.middle = lower/2 + upper/2
	if log {
		p.middle = math.Sqrt(lower) * math.Sqrt(upper)
	}
	return p, nil
}

func parseNumber(text string) (float64, bool) {
	v, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return v, err == nil && field.Finite(v)
}

func isWhole(v float64) bool { return v == math.Round(v) }
