package katib

import (
	"math"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A domain translates between the text of a parameter's values and the sampler's coordinates.
type domain struct {
	// message is the domain in the sampler's terms.
	message *repelv1.Parameter
	// parse also takes numbers outside the domain.
	parse func(text string) (x float64, ok bool)
	// format needs a coordinate that the domain contains.
	format func(x float64) string
}

// A parameter is a named domain.
type parameter struct {
	domain
	name        string
	coordinates *param.Domain
	bell        bool // whether the search starts around the middle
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
	p.message.Name = p.name
	p.coordinates = convert.Domain(p.message)
	if p.coordinates.Categorical && (log || p.bell) {
		return p, field.Errorf("feasibleSpace.distribution", "must be uniform for choices that have no order")
	}
	return p, nil
}

// middle returns the coordinate half-way along the parameter's own scale.
func (p parameter) middle() float64 {
	c := p.coordinates
	if c.Log {
		return math.Sqrt(c.Lower) * math.Sqrt(c.Upper)
	}
	return c.Lower/2 + c.Upper/2
}

func parseNumber(text string) (float64, bool) {
	v, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return v, err == nil && field.Finite(v)
}

func isWhole(v float64) bool { return v == math.Round(v) }
