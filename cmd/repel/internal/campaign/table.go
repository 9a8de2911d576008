package campaign

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/defaults"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A row ties a flag to a field of the API.
type row struct {
	flag  string
	field string // as the server's errors name it
	given bool
	// set writes the flag's value into the session. Rows without it are filled in elsewhere.
	set func() error
	// has is what the session has, with the defaults filled in. Values that mean the same print the same.
	has any
	// changes says that the flag may change an existing session's setting, where others contradict it.
	changes bool
	// item, if not nil, names the argument or the file's row behind element i of the field, or returns "".
	item func(i int) string
}

// blankSession returns a session that has every message which rows points into, and nothing set.
func blankSession() *repelv1.Session {
	return &repelv1.Session{Settings: &repelv1.Settings{Kernel: &repelv1.Kernel{}}}
}

// rows is the table of flags, for a session that began as a blankSession.
func (c *Campaign) rows(s *repelv1.Session) []row {
	m, l, set, k := &c.Flags.Model, &c.Flags.Law, s.Settings, s.Settings.Kernel
	params, space := c.Parameters(), formatSpace(s.GetSpace())
	goal, named, wished := c.soleGoal(), c.named(), len(c.wishes) > 0
	outcomesFlag := "--noise-sd"
	if wished {
		outcomesFlag = c.wishes[0].flag
	}
	lengths := k.Lengthscales
	if len(lengths) == len(params) && len(slices.Compact(slices.Clone(lengths))) == 1 {
		lengths = lengths[:1] // 0.2,0.2 says the same as 0.2
	}
	asTyped := func(p *repelv1.Parameter) string { return quote("", spec.Format(p)) }
	ofName := func(p *repelv1.Parameter) string { return "of " + Word(p.GetName()) }
	wsabi := &repelv1.Quality{Kind: &repelv1.Quality_Wsabi{Wsabi: &repelv1.Wsabi{}}}
	return []row{
		{flag: "--param", field: "parameters", given: m.Param != nil, has: space.params, item: items(params, asTyped)},
		{flag: "--dim", field: "parameters", given: m.Dim != nil, has: space.params},
		{flag: "--when", field: "when", given: l.Shape.When != nil, has: space.conditions, item: items(params, ofName)},
		{flag: "--constraint", field: "constraints", given: l.Shape.Constraint != nil, has: space.constraints, item: items(c.origins, strconv.Quote)},
		{flag: "--at-most", field: "at_most", given: l.Shape.AtMost != nil, has: space.groups, item: items(l.Shape.AtMost, strconv.Quote)},
		{flag: "--seed", field: "seed", given: l.Seed != nil, set: assign(&s.Seed, l.Seed), has: s.GetSeed()},
		choice("--kernel", "family", m.Kernel, &k.Family, s.GetResolvedKernel().GetFamily()),
		{flag: "--lengthscale", field: "lengthscales", given: m.Lengthscale != nil, set: assign(&k.Lengthscales, m.Lengthscale), has: lengths},
		{flag: "--matrix", field: "matrix", given: m.Matrix != "", set: func() error { return m.setMatrix(k) }, has: k.Matrix},
		number("--variance", "variance", m.Variance, &k.Variance, defaults.Variance),
		number("--noise", "noise", m.Noise, &set.Noise, 0),
		number("--rank", "rank", m.Rank, &k.Rank, 0),
		choice("--base", "base", m.Base, &k.Base, s.GetResolvedKernel().GetBase()),
		number("--degree", "degree", m.Degree, &k.Degree, 0),
		choice("--select", "selection", l.Select, &set.Selection, convert.ResolvedSelection(set)),
		number("--best-of", "best_of", l.BestOf, &set.BestOf, defaults.BestOf),
		number("--sweeps", "sweeps", l.Sweeps, &set.Sweeps, defaults.Sweeps),
		choice("--engine", "engine", l.Engine, &set.Engine, 0),
		{flag: "--mixture", field: "mixture", given: l.Mixture != nil, set: func() error { return l.setMixture(set) }, has: set.Quality, item: items(l.Mixture, strconv.Quote)},
		{flag: "--wsabi", field: "wsabi", given: l.WSABI, set: assign(&set.Quality, wsabi), has: set.Quality},
		{flag: goal.flag, field: "goal", given: goal.flag != "", set: assign(&set.Goal, goal.GetGoal()), has: convert.Name(set.Goal), changes: set.Goal == 0},
		{flag: "--noise-sd", field: "noise_sd", given: m.NoiseSD != nil && !named, set: func() error { return c.setNoiseSD(set) }, has: *cmp.Or(set.NoiseSd, new(math.NaN())), changes: true},
		{flag: outcomesFlag, field: "outcomes", given: named, set: func() error { return c.setOutcomes(set) }, has: DescribeOutcomes(set.Outcomes), changes: true},
		{flag: "--value", field: "value_name", has: set.ValueName},
		{flag: "--replicates", field: "replicates", given: l.Replicates, set: assign(&set.Replicates, true), has: set.Replicates, changes: true},

		// These are fields of requests, and not of the session.
		{flag: "--session", field: "id"},
		{flag: "--session", field: "session_id"},
		{flag: "--request-id", field: "request_id"},
		{flag: "-n", field: "count"},
		{flag: "--box", field: "box"},
		{flag: "--value", field: "values"},
		{flag: "--given", field: "results"},
		{flag: "--estimator", field: "estimator"},
		{flag: "--given", field: "points", item: c.Given.row},
		{flag: "--candidates", field: "candidates", item: c.Choices.row},
		{flag: "--at", field: "locations", item: c.Places.row},
	}
}

func assign[T any](field *T, value T) func() error {
	return func() error { *field = value; return nil }
}

// number is the row of a field in which 0 stands for a default.
func number[T int32 | float64](flag, field string, given, value *T, byDefault T) row {
	return row{flag: flag, field: field, given: given != nil, has: cmp.Or(*value, byDefault), set: func() error {
		if *value = *given; *given == 0 && byDefault != 0 { // the default is not what someone who types 0 means
			return BadFlag(flag, "must be positive")
		}
		return nil
	}}
}

// choice is the row of an enum.
func choice[P convert.Enum](flag, field string, given *string, value *P, byDefault P) row {
	named := convert.Named[P](*cmp.Or(given, new("")))
	return row{flag: flag, field: field, given: given != nil, has: convert.Name(cmp.Or(*value, byDefault)), set: assign(value, named)}
}

func items[T any](all []T, name func(T) string) func(int) string {
	return func(i int) string {
		if i >= len(all) {
			return ""
		}
		return name(all[i])
	}
}

func (m *ModelFlags) setMatrix(k *repelv1.Kernel) (err error) {
	if k.Matrix, err = spec.Matrix(m.Matrix); err != nil {
		return &FlagError{"--matrix", err}
	}
	return nil
}

func (l *LawFlags) setMixture(s *repelv1.Settings) error {
	mixture := &repelv1.Mixture{}
	for _, text := range l.Mixture {
		g, err := spec.Gaussian(text)
		if err != nil {
			return &FlagError{quote("--mixture", text), err}
		}
		mixture.Components = append(mixture.Components, g)
	}
	s.Quality = &repelv1.Quality{Kind: &repelv1.Quality_Mixture{Mixture: mixture}}
	return nil
}

// Changes returns the settings that the flags change in Existing. That may gain a goal, since a first design is often
// drawn before there is one, and learn of its noise. What is wanted of named outcomes may change freely. Any other
// flag that asks for something else than it has is an error.
func (c *Campaign) Changes() (fields []string, err error) {
	if c.Existing == nil {
		return nil, nil
	}
	have := blankSession()
	proto.Merge(have, c.Existing)
	before := c.rows(have)
	have.Settings.Goal = cmp.Or(have.Settings.Goal, c.Want.GetSettings().GetGoal()) // these decide some defaults
	have.Settings.Outcomes = c.Outcomes()
	held := c.rows(have)
	for i, wanted := range c.rows(c.Want) {
		switch has, want := fmt.Sprint(held[i].has), fmt.Sprint(wanted.has); {
		case !wanted.given:
		case before[i].changes:
			if fmt.Sprint(before[i].has) != want {
				fields = append(fields, wanted.field)
			}
		case has != want:
			if slices.Contains([]string{"[]", "0", "<nil>", "unspecified"}, has) && wanted.flag != "--seed" {
				has = "none set"
			}
			return nil, BadFlag(wanted.flag, "contradicts session %q, which has %.400s", have.GetId(), has)
		}
	}
	if slices.Contains(fields, "outcomes") && c.Existing.GetSettings().GetOutcomes() == nil {
		fields = append(fields, "goal", "noise_sd", "value_name") // what was said of the unnamed values has moved
	}
	return fields, nil
}

// FieldIndex matches the index of an element in the path of a field.
var FieldIndex = regexp.MustCompile(`\[(\d+)\]`)

// Blame returns the flag behind the field that an error names, with the argument or the row at fault if it can tell.
func (c *Campaign) Blame(path string) string {
	parts := strings.Split(FieldIndex.ReplaceAllString(path, ""), ".")
	// The outermost part that has a flag counts, but these two have flags of their own within another's field.
	if i := slices.IndexFunc(parts, func(part string) bool { return part == "when" || part == "box" }); i >= 0 {
		parts = parts[i:]
	}
	rows := c.rows(blankSession())
	var r row
	for _, part := range slices.Backward(parts) {
		for _, other := range rows {
			if other.field == part && (r.field != part || other.given) {
				r = other
			}
		}
	}
	index := FieldIndex.FindStringSubmatch(path)
	if index == nil {
		return r.flag
	}
	i, _ := strconv.Atoi(index[1])
	switch {
	case r.field == "outcomes":
		return c.blameOutcome(i, parts[len(parts)-1])
	case r.item == nil:
		return r.flag
	}
	blamed := strings.TrimSpace(r.flag + " " + r.item(i))
	if r.field == "parameters" || r.field == "mixture" { // whose arguments have several parts
		blamed += ": " + parts[len(parts)-1]
	}
	return blamed
}
