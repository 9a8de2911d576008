package convert

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// These checks refuse what the API can say and a conversion would lose. The sampler checks the rest.

// CheckSpace checks the field "space".
func CheckSpace(sp *repelv1.Space) error {
	for i, p := range sp.GetParameters() {
		if err := checkParameter(p); err != nil {
			return field.In(err, "space.parameters[%d]", i)
		}
	}
	return field.In(CheckEnums(sp), "space")
}

func checkParameter(p *repelv1.Parameter) error {
	const most = 1 << 52 // beyond this, float64 cannot hold every integer and every difference of two
	r, n, literals := p.GetReal(), p.GetInteger(), p.GetCategorical().GetLiterals()
	switch {
	case p.GetDomain() == nil:
		return field.Errorf("domain", "need one of real, integer, categorical and levels")
	case r.GetLog() && r.GetStep() != 0:
		return field.Errorf("real.step", "a log scale takes no step")
	case n.GetLower() < -most || n.GetLower() > most:
		return field.Errorf("integer.lower", "must be within ±2^52, got %d", n.GetLower())
	case n.GetUpper() < -most || n.GetUpper() > most:
		return field.Errorf("integer.upper", "must be within ±2^52, got %d", n.GetUpper())
	case n.GetStep() < 0 || n.GetStep() > 2*most:
		return field.Errorf("integer.step", "must be between 0 and 2^53, got %d", n.GetStep())
	case p.GetCategorical() != nil && len(p.GetCategorical().GetNames()) == 0:
		return field.Errorf("categorical.names", "need at least one")
	case len(literals) > 0 && len(literals) != len(p.GetCategorical().GetNames()):
		return field.Errorf("categorical.literals", "need none, or one for each name, got %d", len(literals))
	case p.GetLevels() != nil && len(p.GetLevels().GetValues()) == 0:
		return field.Errorf("levels.values", "need at least one")
	}
	return nil
}

// CheckSettings checks the field "settings".
func CheckSettings(s *repelv1.Settings) error {
	if seconds := s.GetFailAfter(); !field.Finite(seconds) || seconds < 0 {
		return field.Errorf("settings.fail_after", "must be finite and not negative, got %v", seconds)
	}
	if mixture := s.GetQuality().GetMixture(); mixture != nil && len(mixture.GetComponents()) == 0 {
		return field.Errorf("settings.quality.mixture.components", "need at least one")
	}
	return field.In(CheckEnums(s), "settings")
}

// CheckDraw refuses an empty box or list, which the sampler would take for the whole space.
func CheckDraw(r *repelv1.DrawRequest) error {
	switch {
	case empty(r.GetBox()):
		return field.Errorf("box.lower", "need one value per parameter")
	case empty(r.GetCandidates().GetBox()):
		return field.Errorf("candidates.box.lower", "need one value per parameter")
	case r.GetCandidates() != nil && len(r.GetCandidates().GetLocations()) == 0:
		return field.Errorf("candidates.locations", "need at least one")
	}
	return nil
}

// CheckGet checks a request to describe a session.
func CheckGet(r *repelv1.GetSessionRequest) error {
	switch {
	case r.GetBox() != nil && !r.GetWithBest():
		return field.Errorf("box", "needs with_best")
	case empty(r.GetBox()):
		return field.Errorf("box.lower", "need one value per parameter")
	}
	return nil
}

// empty reports whether a box is there, but would convert to none.
func empty(box *repelv1.Box) bool { return box != nil && len(box.GetLower()) == 0 }

// CheckEnums reports the first field, at any depth, whose number its enum does not have.
// The API has no lists of enums, and no maps of enums or messages.
func CheckEnums(message proto.Message) error {
	m := message.ProtoReflect()
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		var err error
		switch f := fields.Get(i); {
		case f.Enum() != nil:
			if number := m.Get(f).Enum(); f.Enum().Values().ByNumber(number) == nil {
				err = field.Errorf(string(f.Name()), "unknown value %d", number)
			}
		case f.Message() == nil || f.IsMap() || !m.Has(f):
		case f.IsList():
			list := m.Get(f).List()
			for j := range list.Len() {
				if err := CheckEnums(list.Get(j).Message().Interface()); err != nil {
					return field.In(err, "%s[%d]", f.Name(), j)
				}
			}
		default:
			err = field.In(CheckEnums(m.Get(f).Message().Interface()), "%s", f.Name())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var (
	parameterPath = regexp.MustCompile(`^(space\.parameters\[(\d+)\])\.(lower|upper|step|log|categories|descriptors|levels)$`)
	qualityPaths  = strings.NewReplacer("settings.mixture", "settings.quality.mixture.components", "settings.wsabi", "settings.quality.wsabi")
)

// Respell turns the sampler's path to a bad field of a space or of settings into the API's.
func Respell(err error, sp *repelv1.Space) error {
	e, ok := errors.AsType[*field.Error](err)
	if !ok {
		return err
	}
	path := qualityPaths.Replace(e.Field)
	if m := parameterPath.FindStringSubmatch(path); m != nil {
		switch i, _ := strconv.Atoi(m[2]); {
		case m[3] == "categories":
			path = m[1] + ".categorical.names"
		case m[3] == "descriptors":
			path = m[1] + ".categorical.descriptors"
		case m[3] == "levels":
			path = m[1] + ".levels.values"
		case i < len(sp.GetParameters()) && sp.GetParameters()[i].GetInteger() != nil:
			path = m[1] + ".integer." + m[3]
		default:
			path = m[1] + ".real." + m[3]
		}
	}
	return &field.Error{Field: path, Reason: e.Reason}
}
