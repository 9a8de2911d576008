package region

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/space"
)

// explain completes the error of prepare within some spans. If there is certainly no point, it names rules that clash.
func (r *Region) explain(spans []Span, err error) string {
	if !provedEmpty(err) {
		return err.Error()
	}
	clash := r.clash(spans)
	const most = 12
	names := list.At(r.rules, clash[:min(len(clash), most)])
	if len(clash) > most {
		names = append(names, fmt.Sprintf("%d more", len(clash)-most))
	}
	text := strings.Join(names, "; ")
	if len(clash) == 1 {
		return fmt.Sprintf("%v: within the parameters' bounds, this cannot hold: %s", err, text)
	}
	return fmt.Sprintf("%v: within the parameters' bounds, these cannot all hold: %s", err, text)
}

// clash returns rules that leave no point. It drops all that it can do without, many at a time and then
// one by one, until the work is too much.
func (r *Region) clash(spans []Span) []int {
	rules := make([]int, len(r.rules))
	for i := range rules {
		rules[i] = i
	}
	m := r.newMaker(true)
	for size := len(rules); size > 1; {
		size = (size + 1) / 2
		for i := 0; i < len(rules) && m.before(2*mostWork); {
			fewer := slices.Delete(slices.Clone(rules), i, min(i+size, len(rules)))
			if len(fewer) > 0 && provedEmpty(r.under(fewer, spans).shape(m)) {
				rules = fewer
			} else {
				i += size
			}
		}
	}
	return rules
}

// under returns r within some spans and with only some of its rules, which are in rising order. It is not prepared.
func (r *Region) under(rules []int, spans []Span) *Region {
	dropped := func(rule int) bool { _, kept := slices.BinarySearch(rules, rule); return !kept }
	sub := &Region{layout: r.layout, Spans: slices.Clone(spans)}
	sub.constraints = slices.DeleteFunc(slices.Clone(r.constraints), func(c constraint) bool { return dropped(c.rule) })
	sub.sparse = slices.DeleteFunc(slices.Clone(r.sparse), func(g sparseGroup) bool { return dropped(g.rule) })
	for i := range sub.constraints { // its other side may have gone
		c := &sub.constraints[i]
		c.equal = c.equal && c.lowerLimit(sub.constraints) == c.upper
	}
	sub.findSwitches()
	return sub
}

// spell returns the text of each constraint and then of each sparse group, for errors.
func spell(sp space.Space) (rules []string) {
	const mostNames = 6
	for _, c := range sp.Constraints {
		names := slices.Sorted(maps.Keys(c.Coefficients))
		// A limit from below comes negated.
		sign, relation := 1.0, "<="
		if !slices.ContainsFunc(names, func(name string) bool { return c.Coefficients[name] > 0 }) {
			sign, relation = -1, ">="
		}
		if c.Equal {
			relation = "="
		}
		var text strings.Builder
		for i, name := range names {
			if i == mostNames {
				text.WriteString(" + …")
				break
			}
			text.WriteString(spellTerm(sign*c.Coefficients[name], name, i == 0))
		}
		rules = append(rules, fmt.Sprintf("%s %s %v", text.String(), relation, sign*c.Upper+0))
	}
	for _, g := range sp.AtMost {
		shown := g.Parameters[:min(len(g.Parameters), mostNames)]
		names := list.Map(shown, func(name string) string { return spellTerm(1, name, true) })
		if len(g.Parameters) > mostNames {
			names = append(names, "…")
		}
		rules = append(rules, fmt.Sprintf("at most %d of %s not 0", g.Count, strings.Join(names, ", ")))
	}
	return rules
}

func spellTerm(coefficient float64, name string, first bool) string {
	text := fmt.Sprintf("%.40q", name)
	if size := math.Abs(coefficient); size != 1 {
		text = fmt.Sprintf("%v*%s", size, text)
	}
	switch {
	case first && coefficient < 0:
		return "-" + text
	case first:
		return text
	case coefficient < 0:
		return " - " + text
	}
	return " + " + text
}
