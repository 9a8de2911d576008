package spec

import (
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

// Constraint parses a linear inequality such as "a + 2*b <= 1" or "a >= (b + c)/2". A chain
// such as "0 <= a - b <= 1" gives one constraint per link, and an equality two. Names may
// hold spaces and hyphens, since at each place the longest name that fits is taken.
func Constraint(text string, params []*repelv1.Parameter) ([]*repelv1.Constraint, error) {
	p := &parser{rest: text, params: params}
	var constraints []*repelv1.Constraint
	for left := p.sum(); p.err == nil; {
		var signs []float64
		switch {
		case p.take("<=", "≤"):
			signs = []float64{1}
		case p.take(">=", "≥"):
			signs = []float64{-1}
		case p.take("==", "="):
			signs = []float64{1, -1}
		case p.rest == "" && len(constraints) > 0:
			return constraints, nil
		case p.take("<", ">"):
			return nil, errors.New("write <= or >=: a limit is always allowed itself")
		default:
			return nil, p.want("<= or >=")
		}
		right := p.sum()
		if p.err != nil {
			break
		}
		for _, sign := range signs {
			c, err := linear{}.plus(sign, left).plus(-sign, right).atMostZero()
			if err != nil {
				return nil, err
			}
			if len(signs) > 1 && slices.ContainsFunc(params, func(p *repelv1.Parameter) bool { return continuous(p) && c.Coefficients[p.GetName()] != 0 }) {
				return nil, errors.New("an equality leaves continuous parameters no volume: drop one, and compute it from the others")
			}
			constraints = append(constraints, c)
		}
		left = right
	}
	return nil, p.err
}

func continuous(p *repelv1.Parameter) bool {
	r := p.GetReal()
	return r.GetStep() == 0 && r.GetLower() < r.GetUpper()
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

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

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
		case p.take("/"):
			b := p.factor()
			if len(b.terms) > 0 || b.constant == 0 {
				p.fail(errors.New("can divide only by a number other than 0"))
			}
			for name := range a.terms {
				a.terms[name] /= b.constant
			}
			a.constant /= b.constant
		case p.take("*") || p.err == nil && len(a.terms) == 0 && p.name() != "": // 2*b or 2b
			b := p.factor()
			if len(a.terms) > 0 {
				a, b = b, a
			}
			if len(a.terms) > 0 {
				p.fail(errors.New("is not linear: it multiplies two parameters"))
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
