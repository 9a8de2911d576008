package page

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/repel-dpp/repel/internal/chart"
)

// short keeps a user's name from swamping a sentence.
func short(name string) string { return strings.Join(chart.Ends(name, 60), "") }

// number gives so many digits, or all of a number's whole part up to a trillion. page.js has the same rule.
func number(v float64, digits int) string {
	v = min(max(v, -math.MaxFloat64), math.MaxFloat64) // an estimate from the largest results may overflow
	if size := math.Abs(v); size >= math.Pow10(digits-1) && size < 1e12 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strings.Replace(strconv.FormatFloat(v, 'g', digits, 64), "e-0", "e-", 1)
}

// idleDigits returns how many leading digits all the numbers of a range share, beyond the first. They tell no two apart.
func idleDigits(lower, upper float64) int {
	const most = 9
	if lower == upper {
		return 0
	}
	return int(min(max(math.Log10(max(-lower, upper)/(upper-lower)), 0), most))
}

// The digits that tell numbers apart in a sentence, and in a table.
const sentenceDigits, tableDigits = 4, 6

// spoken is number for a sentence, where a large one is rounded and has its thousands set off.
func spoken(v float64, digits int) string {
	if size := math.Abs(v); size >= 1e6 && size < 1e15 {
		v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
		return humanize.Commaf(v)
	}
	return number(v, digits)
}

// reading gives a result in a sentence.
func (o *outcome) reading(y float64) string { return spoken(y, o.idle+sentenceDigits) }

// readings gives two, with as many digits as it takes to show that they differ.
func (o *outcome) readings(a, b float64) (string, string) {
	digits := o.idle + sentenceDigits
	for a != b && spoken(a, digits) == spoken(b, digits) {
		digits++
	}
	return spoken(a, digits), spoken(b, digits)
}

// setting gives a coordinate, with so many digits if it is a number.
func (c *campaign) setting(index int, x float64, digits int) string {
	switch names := c.params[index].GetCategorical().GetNames(); {
	case math.IsNaN(x):
		return ""
	case x >= 0 && x < float64(len(names)):
		return strings.Join(chart.Ends(names[int(x)], 200), "")
	}
	return number(x, c.idle(index)+digits)
}

func (c *campaign) idle(index int) int {
	return idleDigits(c.domains[index].Lower, c.domains[index].Upper)
}

// percent never rounds to 0 or to 100, which would claim too much.
func percent(share float64) string {
	switch {
	case math.IsNaN(share):
		return "not known"
	case share < 0.005:
		return "under 1%"
	case share >= 0.995:
		return "over 99%"
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}

// count gives a number with its noun.
func count(n int, noun string) string {
	return comma(n) + " " + english.PluralWord(n, noun, "")
}

func comma(n int) string { return humanize.Comma(int64(n)) }

// series joins the first few of some words with commas and "and".
func series(words []string) string {
	const most = 6
	if len(words) > most {
		words = append(words[:most-1:most-1], fmt.Sprint(len(words)-most+1, " more"))
	}
	return english.WordSeries(words, "and")
}

func labelsOf(outcomes []*outcome) string {
	return series(each(outcomes, func(o *outcome) string { return o.label }))
}

// capital starts a sentence with words of our own.
func capital(text string) string { return strings.ToUpper(text[:1]) + text[1:] }

func formatTime(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }
