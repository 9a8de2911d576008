package campaign

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A wish is one argument of a flag that says what is wanted of an outcome.
type wish struct {
	flag, argument string
	*repelv1.Outcome
}

// wishes returns those of the flags, with the objectives first.
func (l *LawFlags) wishes() (all []wish, err error) {
	goal := func(g repelv1.Goal) func(string) (*repelv1.Outcome, error) {
		return func(name string) (*repelv1.Outcome, error) {
			if name == "" {
				return nil, errors.New("needs the name of the column that holds the results")
			}
			return &repelv1.Outcome{Name: name, Goal: g}, nil
		}
	}
	for _, f := range []struct {
		flag      string
		arguments Repeated
		parse     func(string) (*repelv1.Outcome, error)
	}{
		{"--maximize", l.Maximize, goal(repelv1.Goal_GOAL_MAXIMIZE)},
		{"--minimize", l.Minimize, goal(repelv1.Goal_GOAL_MINIMIZE)},
		{"--learn", l.Learn, goal(repelv1.Goal_GOAL_LEARN)},
		{"--target", l.Target, spec.Target},
		{"--require", l.Require, spec.Limits},
		{"--record", l.Record, goal(repelv1.Goal_GOAL_UNSPECIFIED)},
	} {
		for _, argument := range f.arguments {
			o, err := f.parse(argument)
			switch {
			case err != nil && argument == "":
				return nil, &FlagError{f.flag, err}
			case err != nil:
				return nil, &FlagError{quote(f.flag, argument), err}
			}
			all = append(all, wish{f.flag, argument, o})
		}
	}
	return all, nil
}

// named reports whether the results go by name. One goal alone keeps to an unnamed value, which every server takes.
func (c *Campaign) named() bool {
	return len(c.Existing.GetSettings().GetOutcomes()) > 0 || len(c.wishes) > 1 ||
		len(c.wishes) == 1 && c.wishes[0].GetGoal() == repelv1.Goal_GOAL_UNSPECIFIED
}

// soleGoal returns the flag that sets the goal of a session without named outcomes. It is zero if there is none.
func (c *Campaign) soleGoal() wish {
	if len(c.wishes) == 0 || c.named() {
		return wish{}
	}
	return c.wishes[0]
}

// Outcomes returns those that the session will have, once Plan has run. There are none if its results have no names.
func (c *Campaign) Outcomes() []*repelv1.Outcome {
	if outcomes := c.Want.GetSettings().GetOutcomes(); outcomes != nil {
		return outcomes
	}
	return c.Existing.GetSettings().GetOutcomes()
}

// setOutcomes lists the existing session's outcomes and the new ones. Flags for goals replace all the goals, and those for limits all the limits.
func (c *Campaign) setOutcomes(s *repelv1.Settings) error {
	existing := c.Existing.GetSettings()
	find := func(name string) *repelv1.Outcome {
		if i := indexOf(s.Outcomes, name); i >= 0 {
			return s.Outcomes[i]
		}
		s.Outcomes = append(s.Outcomes, &repelv1.Outcome{Name: name})
		return s.Outcomes[len(s.Outcomes)-1]
	}
	value, earlier := c.Flags.Given.Value, existing.GetOutcomes()
	if earlier == nil && value != "" {
		s.ValueName, earlier = value, []*repelv1.Outcome{{Name: value, Goal: existing.GetGoal()}}
		if existing != nil {
			earlier[0].NoiseSd = existing.NoiseSd
		}
	}
	law := &c.Flags.Law
	for _, old := range earlier {
		o := find(old.GetName())
		if o.NoiseSd = old.NoiseSd; slices.Contains(law.Record, o.GetName()) {
			continue
		}
		if len(slices.Concat(law.Maximize, law.Minimize, law.Learn, law.Target)) == 0 {
			o.Goal, o.Target = old.GetGoal(), old.Target
		}
		if law.Require == nil {
			o.Lower, o.Upper = old.Lower, old.Upper
		}
	}
	for _, w := range c.wishes {
		o := find(w.GetName())
		switch {
		case (w.Goal != 0 || w.Target != nil) && (o.Goal != 0 || o.Target != nil):
			return BadFlag(quote(w.flag, w.argument), "%q has a goal already", o.GetName())
		case w.Lower != nil && o.Lower != nil, w.Upper != nil && o.Upper != nil:
			return BadFlag(quote(w.flag, w.argument), "%q has such a limit already", o.GetName())
		}
		o.Goal, o.Target, o.Lower, o.Upper = cmp.Or(o.Goal, w.Goal), cmp.Or(o.Target, w.Target), cmp.Or(o.Lower, w.Lower), cmp.Or(o.Upper, w.Upper)
	}
	if value != "" && indexOf(s.Outcomes, value) < 0 {
		return BadFlag("--value", "%q is none of the session's outcomes: for a new one, see --record", value)
	}
	for _, text := range c.Flags.Model.NoiseSD {
		name, sd, err := noiseSD(text)
		if name == "" && len(s.Outcomes) == 1 {
			name = s.Outcomes[0].GetName()
		}
		switch i := indexOf(s.Outcomes, name); {
		case err != nil:
			return err
		case i < 0:
			return BadFlag(quote("--noise-sd", text), "want COLUMN=SD, for one of %q", names(s.Outcomes))
		default:
			s.Outcomes[i].NoiseSd = sd
		}
	}
	return nil
}

func indexOf(outcomes []*repelv1.Outcome, name string) int {
	return slices.Index(names(outcomes), name)
}

func names(outcomes []*repelv1.Outcome) (all []string) {
	for _, o := range outcomes {
		all = append(all, o.GetName())
	}
	return all
}

// noiseSD reads an argument of --noise-sd. The number is nil for "fit".
func noiseSD(text string) (column string, sd *float64, err error) {
	number := text
	if i := strings.LastIndex(text, "="); i >= 0 {
		column, number = strings.TrimSpace(text[:i]), text[i+1:]
	}
	if number == "fit" {
		return column, nil, nil
	}
	v, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if err != nil {
		return "", nil, BadFlag("--noise-sd", "want a number, COLUMN=NUMBER or fit, got %q", text)
	}
	return column, &v, nil
}

// setNoiseSD is for a session without named outcomes.
func (c *Campaign) setNoiseSD(s *repelv1.Settings) error {
	column := c.ResultColumn()
	if column == "" && c.Flags.Given.Given != "" {
		column = "value"
	}
	for _, text := range c.Flags.Model.NoiseSD {
		name, sd, err := noiseSD(text)
		if err != nil {
			return err
		}
		if name != "" && column != "" && name != column {
			return BadFlag("--noise-sd", "names %q, but the results are in %q", name, column)
		}
		s.NoiseSd = sd
	}
	return nil
}

// ResultColumn returns the column of unnamed results that the flags name, or "".
func (c *Campaign) ResultColumn() string { return cmp.Or(c.soleGoal().GetName(), c.Flags.Given.Value) }

// blameOutcome returns the argument behind a field of outcome i, such as "upper".
func (c *Campaign) blameOutcome(i int, field string) string {
	if field == "noise_sd" {
		return "--noise-sd"
	}
	blamed := "--value"
	for _, w := range c.wishes {
		limit := field == "lower" || field == "upper"
		if indexOf(c.Outcomes(), w.GetName()) == i && (blamed == "--value" || limit && w.flag == "--require") {
			blamed = quote(w.flag, w.argument)
		}
	}
	return blamed
}
