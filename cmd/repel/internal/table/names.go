package table

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// category tries ever looser matches, since a spreadsheet turns true into TRUE and 0.10 into 0,1.
func (c Column) category(text string) (int, error) {
	for _, same := range []func(name string) bool{
		func(name string) bool { return defuse(name) == text },
		func(name string) bool { return name == trim(text) || defuse(name) == trim(text) },
		func(name string) bool { return fold(name) == fold(text) },
		func(name string) bool { return sameNumber(name, text) },
	} {
		i := slices.IndexFunc(c.Categories, same)
		if i < 0 {
			continue
		}
		if j := slices.IndexFunc(c.Categories[i+1:], same); j >= 0 {
			return 0, fmt.Errorf("%q could be %q or %q", text, c.Categories[i], c.Categories[i+1+j])
		}
		return i, nil
	}
	return 0, fmt.Errorf("%.60q is not one of %s", text, list(c.Categories))
}

func (c Column) hasCategory(text string) bool {
	_, err := c.category(text)
	return err == nil
}

// locate returns the place of each column in a header, or -1 if it has none. The error is about a name that fits twice.
func locate(header []string, columns []Column) (places []int, err error) {
	owner := make(map[string]int, len(columns)) // of each exact spelling
	wanted := make(map[string]bool, len(columns))
	for i, c := range columns {
		owner[c.Name], wanted[nameKey(c.Name)] = i, true
	}
	for i, c := range columns {
		owner[defuse(c.Name)] = i
	}
	byKey := map[alias][]int{}
	for j, h := range header {
		if h == "" {
			continue
		}
		for _, a := range aliases(h) {
			if byKey[a] = append(byKey[a], j); wanted[a.key] { // and so it is no looser match for another
				break
			}
		}
	}
	for i, c := range columns {
		key := nameKey(c.Name)
		matches := slices.DeleteFunc(slices.Clone(byKey[alias{key, itself}]), func(j int) bool {
			o, ok := owner[header[j]]
			return ok && o != i || !ok && header[j] == c.Name+"_" && slices.Contains(header, c.Name) // as an export avoids a clash
		})
		for fit := asParameter; len(matches) == 0 && fit <= loosely; fit++ {
			matches = byKey[alias{key, fit}]
		}
		switch {
		case len(matches) == 0:
			matches = []int{-1}
		case len(matches) > 1:
			err = cmp.Or(err, fmt.Errorf("columns %d and %d could both be %q: rename or remove one", matches[0]+1, matches[1]+1, c.Name))
		case slices.Contains(places, matches[0]):
			err = cmp.Or(err, fmt.Errorf("column %q fits two names: spell it exactly", header[matches[0]]))
		}
		places = append(places, matches[0])
	}
	return places, err
}

// An alias is a name that a header may stand for, as nameKey spells it.
type alias struct {
	key string
	fit int
}

// How well an alias fits, from best to worst. An export may have a parameter both as a column and as a member of "params".
const (
	itself = iota
	asParameter
	asMember
	loosely
)

// Outside brackets only a common unit counts, since "water / ethanol" is not the water.
const commonUnit = `(%|deg ?[cf]?|[°o]?[cfk]|[mμnk]?(s|m|g|l|mol|pa|v|a|w|hz)|h|hrs?|hours?|mins?|minutes|sec|seconds|days|cm|bar|rpm|ppm|eq|equiv|pct)`

// Exports put a prefix before a name, and people put a unit after it.
var (
	parameterPrefix = regexp.MustCompile(`^(params?|parameters|config)[ ./]`)
	otherPrefix     = regexp.MustCompile(`^(values?|metrics?|user attrs) |^[^([]*\w\.\b`)
	unit            = regexp.MustCompile(`^% ?|(\([^()]*\)|\[[^][]*\]|(\b(wt|mol|vol) ?)?%|°\pL?)$|([ /,]| in )` + commonUnit + `( ?/ ?` + commonUnit + `)?$`)
)

// aliases returns those of a header, the best first.
func aliases(header string) []alias {
	key := nameKey(header)
	all := []alias{{key, itself}}
	if !strings.ContainsAny(key, " ./,([%°") {
		return all
	}
	add := func(key string, fit int) string {
		if !slices.ContainsFunc(all, func(a alias) bool { return a.key == key }) {
			all = append(all, alias{key, fit})
		}
		return key
	}
	var bare string
	if prefix := parameterPrefix.FindString(key); strings.HasSuffix(prefix, " ") {
		bare = add(key[len(prefix):], asParameter)
	} else {
		bare = add(key[len(prefix):], asMember)
	}
	for _, name := range []string{key, bare, add(otherPrefix.ReplaceAllString(bare, ""), loosely)} {
		add(strings.TrimRight(unit.ReplaceAllString(name, ""), " ,/."), loosely)
	}
	return all
}

// guesses describes the columns that a header names only loosely.
func guesses(header []string, places []int, columns []Column) (all []string) {
	for i, place := range places {
		if place >= 0 && slices.Contains(aliases(header[place]), alias{nameKey(columns[i].Name), loosely}) {
			all = append(all, fmt.Sprintf("%.40q as %.40q", header[place], columns[i].Name))
		}
	}
	return all
}

func tellGuesses(guesses []string) []string {
	if guesses == nil {
		return nil
	}
	return []string{fmt.Sprintf("reading the column %.400s", strings.Join(guesses, ", "))}
}

// locateTexts returns the places in a header of the further columns that o asks for, apart from those that are taken.
func (o Options) locateTexts(header []string, taken []int) map[string]int {
	places := map[string]int{}
	for j, name := range slices.Backward(header) { // so that the first of a name stays
		if name == "" || slices.Contains(taken, j) {
			continue
		}
		known := false
		for _, asked := range o.Texts {
			if nameKey(asked) == nameKey(name) {
				places[asked], known = j, true
			}
		}
		if !known && o.IsText != nil && o.IsText(name) {
			places[name] = j
		}
	}
	return places
}

func pickTexts(places map[string]int, cells []string) map[string]string {
	if len(places) == 0 {
		return nil
	}
	texts := make(map[string]string, len(places))
	for name, j := range places {
		if texts[name] = ""; j < len(cells) {
			texts[name] = undefuse(cells[j])
		}
	}
	return texts
}

// needed is false of a column with a condition, since an export lacks those of a branch that no trial has taken.
func (c Column) needed() bool { return len(c.When) == 0 && !c.MayLack }

// missing returns the names of the columns that have no place and need one.
func missing(places []int, columns []Column) (names []string) {
	for i, c := range columns {
		if places[i] < 0 && c.needed() {
			names = append(names, c.Name)
		}
	}
	return names
}

func noColumn(line int, name string, header []string) error {
	header = slices.DeleteFunc(slices.Clone(header), func(h string) bool { return h == "" })
	return fmt.Errorf("row %d: no column is named %q: found %s", line, name, list(header))
}

var wordBreaks = strings.NewReplacer("_", " ", "-", " ")

// nameKey makes "Learning Rate" meet learning_rate.
func nameKey(name string) string { return fold(wordBreaks.Replace(name)) }

// fold drops what does not show or does not matter: case, padding, how accents are
// encoded, and the apostrophe that marks text.
func fold(text string) string {
	text = strings.TrimLeftFunc(trim(text), func(r rune) bool { return r == '\'' || blank(r) })
	return strings.Join(strings.Fields(cases.Fold().String(norm.NFKC.String(text))), " ")
}

func blank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func trim(text string) string { return strings.TrimFunc(text, blank) }

func list(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("%.40q and %d more", names[:most], len(names)-most)
	}
	return fmt.Sprintf("%.40q", names)
}
