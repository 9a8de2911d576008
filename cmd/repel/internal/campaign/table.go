package campaign

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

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
	// spatial is the path in an update of a field that is given anew with a new space, or "space" for a part of that.
	spatial string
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
		{flag: "--param", field: "parameters", given: m.Param != nil, has: space.params, spatial: "space", item: items(params, asTyped)},
		{flag: "--dim", field: "parameters", given: m.Dim != nil, has: space.params, spatial: "space"},
		{flag: "--descriptors", field: "descriptors", given: m.Descriptors != nil, has: space.descriptors, spatial: "space"},
		{flag: "--when", field: "when", given: l.Shape.When != nil, has: space.conditions, spatial: "space", item: items(params, ofName)},
		{flag: "--constraint", field: "constraints", given: l.Shape.Constraint != nil, has: space.constraints, spatial: "space", item: items(c.origins, strconv.Quote)},
		{flag: "--at-most", field: "at_most", given: l.Shape.AtMost != nil, has: space.groups, spatial: "space", item: items(l.Shape.AtMost, strconv.Quote)},
		{flag: "--seed", field: "seed", given: l.Seed != nil, set: assign(&s.Seed, l.Seed), has: s.GetSeed()},
		choice("--kernel", "family", m.Kernel, &k.Family, s.GetResolvedKernel().GetFamily()),
		{flag: "--lengthscale", field: "lengthscales", given: m.Lengthscale != nil, set: assign(&k.Lengthscales, m.Lengthscale), has: lengths, spatial: "kernel.lengthscales"},
		{flag: "--matrix", field: "matrix", given: m.Matrix != "", set: func() error { return m.setMatrix(k) }, has: k.Matrix, spatial: "kernel.matrix"},
		number("--variance", "variance", m.Variance, &k.Variance, defaults.Variance),
		number("--noise", "noise", m.Noise, &set.Noise, 0),
		number("--rank", "rank", m.Rank, &k.Rank, 0),
		choice("--base", "base", m.Base, &k.Base, s.GetResolvedKernel().GetBase()),
		number("--degree", "degree", m.Degree, &k.Degree, 0),
		choice("--select", "selection", l.Select, &set.Selection, convert.ResolvedSelection(set)),
		number("--best-of", "best_of", l.BestOf, &set.BestOf, defaults.BestOf),
		number("--sweeps", "sweeps", l.Sweeps, &set.Sweeps, defaults.Sweeps),
		choice("--engine", "engine", l.Engine, &set.Engine, 0),
		{flag: "--mixture", field: "mixture", given: l.Mixture != nil, set: func() error { return l.setMixture(set) }, has: set.Quality, spatial: "quality", item: items(l.Mixture, strconv.Quote)},
		{flag: "--wsabi", field: "wsabi", given: l.WSABI, set: assign(&set.Quality, wsabi), has: set.Quality},
		{flag: goal.flag, field: "goal", given: goal.flag != "", set: assign(&set.Goal, goal.GetGoal()), has: convert.Name(set.Goal), changes: set.Goal == 0},
		{flag: "--noise-sd", field: "noise_sd", given: m.NoiseSD != nil && !named, set: func() error { return c.setNoiseSD(set) }, has: *cmp.Or(set.NoiseSd, new(math.NaN())), changes: true},
		{flag: outcomesFlag, field: "outcomes", given: named, set: func() error { return c.setOutcomes(set) }, has: convert.DescribeOutcomes(set.Outcomes, Word), changes: true},
		{flag: "--value", field: "value_name", has: set.ValueName},
		{flag: "--replicates", field: "replicates", given: l.Replicates, set: assign(&set.Replicates, true), has: set.Replicates, changes: true},
		{flag: "--fail-after", field: "fail_after", given: l.FailAfter != "", set: func() error { return l.setFailAfter(set) }, has: set.FailAfter, changes: true},
		{flag: "--session-label", field: "labels", given: l.SessionLabel != nil, set: func() error { return l.setLabels(s) }, has: c.namedLabels(s), changes: true},

		// These are fields of requests, and not of the session.
		{flag: "--session", field: "id"},
		{flag: "--session", field: "session_id"},
		{flag: "--request-id", field: "request_id"},
		{flag: "-n", field: "count"},
		{flag: "--box", field: "box"},
		{flag: "--same", field: "same"},
		{flag: "--exclude", field: "exclude", item: items(c.Flags.Draw.Exclude, strconv.Quote)},
		{flag: "--earlier", field: "earlier"},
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

func (l *LawFlags) setFailAfter(s *repelv1.Settings) error {
	text, unit := l.FailAfter, 1.0
	if days, ok := strings.CutSuffix(text, "d"); ok { // which Go's durations lack
		text, unit = days+"h", 24
	}
	d, err := time.ParseDuration(text)
	if s.FailAfter = unit * d.Seconds(); err != nil || d < 0 {
		return BadFlag("--fail-after", "want a time such as 30s, 90m, 12h or 3d, got %q", l.FailAfter)
	}
	return nil
}

func (l *LawFlags) setLabels(s *repelv1.Session) (err error) {
	s.Labels, err = Labels("--session-label", l.SessionLabel)
	return err
}

// namedLabels returns the texts that a session has for the labels that the flags name.
func (c *Campaign) namedLabels(s *repelv1.Session) map[string]string {
	named, _ := Labels("", c.Flags.Law.SessionLabel) // setLabels tells of an error
	for name := range named {
		named[name] = s.GetLabels()[name]
	}
	return named
}
