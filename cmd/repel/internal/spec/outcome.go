package spec

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A result may have a percent sign, which a file's cells lose too.
const result, comparison = `([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*%?`, `(<=?|>=?|≤|≥)`

var (
	limitBefore = regexp.MustCompile(`^\s*` + result + `\s*` + comparison)
	limitAfter  = regexp.MustCompile(comparison + `\s*` + result + `\s*$`)
	target      = regexp.MustCompile(`^(.*\S)\s*=\s*` + result + `\s*$`)
)

// Limits reads "purity >= 98" or "6.5 <= ph <= 7.5". The name is whatever is left, so it needs no quotes.
func Limits(text string) (*repelv1.Outcome, error) {
	o := &repelv1.Outcome{}
	var err error
	// bound takes a limit that stands on the left of the name, or on the right.
	bound := func(number, comparison string, left bool) {
		end := &o.Lower
		if strings.ContainsAny(comparison, "<≤") != left {
			end = &o.Upper
		}
		if *end != nil {
			err = errors.New("has two limits on the same side")
		} else if err == nil {
			*end, err = finite(number)
		}
	}
	if m := limitAfter.FindStringSubmatch(text); m != nil {
		bound(m[2], m[1], false)
		text = strings.TrimSuffix(text, m[0])
	}
	if m := limitBefore.FindStringSubmatch(text); m != nil {
		bound(m[1], m[2], true)
		text = strings.TrimPrefix(text, m[0])
	}
	if o.Name = strings.TrimSpace(text); o.Name == "" || o.Lower == nil && o.Upper == nil {
		return nil, errors.New("want a column and a limit, such as 'purity >= 98' or '6.5 <= ph <= 7.5'. For a value to hit, see --target")
	}
	return o, err
}

// Target reads "ph=7".
func Target(text string) (o *repelv1.Outcome, err error) {
	m := target.FindStringSubmatch(text)
	if m == nil || strings.ContainsAny(m[1][len(m[1])-1:], "<>") {
		return nil, errors.New("want COLUMN=NUMBER, such as ph=7. For a limit, see --require")
	}
	o = &repelv1.Outcome{Name: strings.TrimSpace(m[1])}
	o.Target, err = finite(m[2])
	return o, err
}

func finite(number string) (*float64, error) {
	v, err := strconv.ParseFloat(number, 64)
	if err != nil || !field.Finite(v) {
		return nil, fmt.Errorf("%s is too large", number)
	}
	return &v, nil
}
