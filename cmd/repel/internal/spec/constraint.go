package spec

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Constraint parses a linear relation such as "a + 2*b <= 1" or "a = (b + c)/2". A chain such
// as "0 <= a - b <= 1" gives one constraint per link. Names may hold spaces and hyphens,
// since at each place the longest name that fits is taken.
//
// An equality among integers and stepped numbers gives two inequalities, which mean the same
// and which servers of every release understand.
func Constraint(text string, params []*repelv1.Parameter) ([]*repelv1.Constraint, error) {
	p := &parser{rest: text, params: params}
	var constraints []*repelv1.Constraint
	for left := p.sum(); p.err == nil; {
		sign, equal := 1.0, false
		switch {
		case p.take("<=", "≤"):
		case p.take(">=", "≥"):
			sign = -1
		case p.take("==", "="):
			equal = true
		case p.rest == "" && len(constraints) > 0:
			return constraints, nil
		case p.take("<", ">"):
			return nil, errors.New("write <= or >=: a limit is always allowed itself")
		default:
			return nil, p.want("<=, >= or =")
		}
		right := p.sum()
		if p.err != nil {
			break
		}
		c, err := linear{}.plus(sign, left).plus(-sign, right).atMostZero()
		if err != nil {
			return nil, err
		}
		c.Equal = equal
		offGrid := func(p *repelv1.Parameter) bool {
			return c.Coefficients[p.GetName()] != 0 && (continuous(p) || p.GetLevels() != nil)
		}
		if slices.ContainsFunc(params, offGrid) {
			constraints = append(constraints, c)
		} else {
			constraints = append(constraints, Inequalities(c)...)
		}
		left = right
	}
	return nil, p.err
}

// Inequalities returns the two halves of an equality, or else c alone.
func Inequalities(c *repelv1.Constraint) []*repelv1.Constraint {
	if !c.GetEqual() {
		return []*repelv1.Constraint{c}
	}
	negated := linear{}.plus(-1, linear{terms: c.GetCoefficients()})
	return []*repelv1.Constraint{
		{Coefficients: c.GetCoefficients(), Upper: c.GetUpper()},
		{Coefficients: negated.terms, Upper: 0 - c.GetUpper()},
	}
}

// FormatInequality writes an inequality with its terms in order of name.
func FormatInequality(c *repelv1.Constraint) string {
	var terms []string
	for _, name := range slices.Sorted(maps.Keys(c.GetCoefficients())) {
		terms = append(terms, fmt.Sprintf("%v*%s", c.GetCoefficients()[name], name))
	}
	return fmt.Sprintf("%s <= %v", strings.Join(terms, " + "), cmp.Or(c.GetUpper(), 0)) // not -0
}

func notLinear(cause string) error {
	return fmt.Errorf("must be linear, but %s. For any other limit, list the points that meet it in a file, and give that as --candidates", cause)
}

// linear is a constant plus coefficients by name.
type linear struct {
	terms    map[string]float64
	constant float64
}

// plus returns a + k b, and may change the terms of a.
func (a linear) plus(k float64, b linear) linear {
	if a.terms == nil {
		a.terms = map[string]float64{}
	}
	for name, c := range b.terms {
		a.terms[name] += k * c
	}
	a.constant += k * b.constant
	return a
}

func (a linear) atMostZero() (*repelv1.Constraint, error) {
	maps.DeleteFunc(a.terms, func(_ string, c float64) bool { return c == 0 })
	ok := field.Finite(a.constant)
	for _, c := range a.terms {
		ok = ok && field.Finite(c)
	}
	switch {
	case !ok:
		return nil, errors.New("its numbers must be finite")
	case len(a.terms) == 0:
		return nil, errors.New("limits no parameter")
	}
	return &repelv1.Constraint{Coefficients: a.terms, Upper: 0 - a.constant}, nil
}

// parser descends recursively. After the first error it takes nothing more.
type parser struct {
	rest   string
	params []*repelv1.Parameter
	err    error
}

func (p *parser) take(tokens ...string) bool {
	p.rest = strings.TrimSpace(p.rest)
	for _, token := range tokens {
		if rest, ok := strings.CutPrefix(p.rest, token); ok && p.err == nil {
			p.rest = rest
			return true
		}
	}
	return false
}

func (p *parser) fail(err error) { p.err = cmp.Or(p.err, err) }

func (p *parser) want(what string) error {
	if p.rest == "" {
		return fmt.Errorf("want %s at the end", what)
	}
	return fmt.Errorf("want %s at %q", what, p.rest)
}

func (p *parser) sum() linear {
	sum := p.product()
	for {
		switch {
		case p.take("+"):
			sum = sum.plus(1, p.product())
		case p.take("-", "−"):
			sum = sum.plus(-1, p.product())
		default:
			return sum
		}
	}
}

func (p *parser) product() linear {
	a := p.factor()
	for {
		switch {
		case p.take("^", "**", "²", "³"):
			p.fail(notLinear("holds a power"))
		case p.take("/"):
			b := p.factor()
			if len(b.terms) > 0 {
				p.fail(notLinear("divides by a parameter: write a ratio such as a/b <= 2 as a <= 2*b"))
			} else if b.constant == 0 {
				p.fail(errors.New("divides by 0"))
			}
			for name := range a.terms {
				a.terms[name] /= b.constant
			}
			a.constant /= b.constant
		case p.take("*", "×", "·") || p.err == nil && (p.name() != "" || strings.HasPrefix(p.rest, "(")): // 2*b, 2b or 2(a + b)
			b := p.factor()
			if len(a.terms) > 0 {
				a, b = b, a
			}
			if len(a.terms) > 0 {
				p.fail(notLinear("multiplies two parameters"))
			}
			a = linear{}.plus(a.constant, b)
		default:
			return a
		}
	}
}

var number = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?`)

func (p *parser) factor() linear {
	p.rest = strings.TrimSpace(p.rest)
	name, digits := p.name(), number.FindString(p.rest)
	switch {
	case len(name) > len(digits) && p.take(name):
		return linear{terms: map[string]float64{name: 1}}
	case digits != "" && name == digits:
		p.fail(fmt.Errorf("%s is both a number and a parameter's name", name))
	case digits != "" && p.take(digits):
		v, _ := strconv.ParseFloat(digits, 64) // an overflow is caught at the end
		return linear{constant: v}
	case p.take("+"):
		return p.factor()
	case p.take("-", "−"):
		return linear{}.plus(-1, p.factor())
	case p.take("("):
		inner := p.sum()
		if !p.take(")") {
			p.fail(p.want(")"))
		}
		return inner
	case p.take("|"):
		p.fail(notLinear("holds an absolute value"))
	case word(p.rest) != "" && strings.HasPrefix(strings.TrimSpace(p.rest[len(word(p.rest)):]), "("):
		p.fail(notLinear(fmt.Sprintf("holds the function %q", word(p.rest))))
	case word(p.rest) != "":
		p.fail(fmt.Errorf("no parameter is named %q", word(p.rest)))
	default:
		p.fail(p.want("a number or a name"))
	}
	return linear{}
}

// name returns the longest parameter name that the rest starts with, as whole words.
func (p *parser) name() string {
	longest := ""
	for _, param := range p.params {
		name := param.GetName()
		if after, ok := strings.CutPrefix(p.rest, name); ok && len(name) > len(longest) && word(after) == "" {
			longest = name
		}
	}
	return longest
}

func word(text string) string {
	after := strings.TrimLeftFunc(text, func(r rune) bool { return r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) })
	return text[:len(text)-len(after)]
}
