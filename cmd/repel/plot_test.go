package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// plotted runs a command that ends in a flag for a file, and returns the file without its embedded pictures and code.
func plotted(t *testing.T, words, name string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	output(t, words, path)
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`(?s)<script>.*?</script>|base64,[^"]*`).ReplaceAllString(string(text), "")
}

// wantPictures also checks that the SVG has at least so many dots.
func wantPictures(t *testing.T, flags string, dots int) {
	t.Helper()
	fault := regexp.MustCompile(`.{0,60}(NaN|Inf\b).{0,60}`)
	svg := plotted(t, "sample -n 2 --seed 1 "+flags+" --plot", "plot.svg")
	if found := fault.FindString(svg); found != "" {
		t.Fatalf("the SVG has %q", found) // and a PNG would never end
	}
	if got := len(regexp.MustCompile(`<path d="[^"]*A`).FindAllString(svg, -1)); got < dots {
		t.Errorf("the SVG has %d dots, want %d or more", got, dots)
	}
	if strings.Contains(t.Name(), "one_largest") { // a PNG has the same layout, and is slow to compress
		plotted(t, "sample -n 2 --seed 1 "+flags+" --plot", "plot.png")
	}
	if found := fault.FindString(plotted(t, "report "+flags+" --output", "page.html")); found != "" {
		t.Errorf("the page has %q", found)
	}
}

func TestExtremeResultsArePlotted(t *testing.T) {
	const most, least, rows = math.MaxFloat64, math.SmallestNonzeroFloat64, 12
	for name, result := range map[string]func(i float64) float64{
		"one largest":    func(i float64) float64 { return max(i, (i-10)*most) },
		"one lowest":     func(i float64) float64 { return min(i, (1-min(i, 1))*-most+i) },
		"all largest":    func(float64) float64 { return most },
		"both signs":     func(i float64) float64 { return math.Copysign(most, i-5.5) },
		"across all":     func(i float64) float64 { return (i - 5.5) / 5.5 * most },
		"tiny":           func(i float64) float64 { return (i + 1) * 1e-305 },
		"denormal":       func(i float64) float64 { return i * least },
		"zero and least": func(i float64) float64 { return math.Mod(i, 2) * least },
		"last digit":     func(i float64) float64 { return 1 + math.Mod(i, 2)*0x1p-52 },
		"all decades":    func(i float64) float64 { return max(min(math.Pow(10, 60*i-330), most), least) },
	} {
		text := "x1,x2,y,z\n0.5,0.5,failed,failed\n"
		for i := range rows {
			text += fmt.Sprintf("%v,%v,%v,%v\n", float64(i)/rows, float64(5*i%rows)/rows, result(float64(i)), result(float64(7*i%rows)))
		}
		for _, goal := range []string{"--minimize y", "--maximize y --minimize z"} {
			t.Run(name+" "+goal, func(t *testing.T) { wantPictures(t, "--dim 2 --given "+file(t, text)+" "+goal, rows) })
		}
	}
}

func TestExtremeRangesArePlotted(t *testing.T) {
	for _, spec := range []string{
		"0:1.7976931348623157e308", "-8e307:8e307", "1.7976931348623157e308:1.7976931348623157e308", "0:1e-320", "1:1.000000000000001",
		"log:5e-324:1.7976931348623157e308", "levels:0,1,1.7976931348623157e308", "loglevels:1e-300,1,1e300", "step:0:1.7e308:8.5e307",
	} {
		given := " --given " + file(t, "a,b\n")
		t.Run(spec, func(t *testing.T) { wantPictures(t, "--param b=0:1 --param a="+spec+given, 2) })
	}
}

func TestEveryCategoryCanBeRead(t *testing.T) {
	label := regexp.MustCompile(`<text x="([^"]*)" y="([^"]*)"[^>]*>([^<]*(?:…|No)[^<]*)</text>`)
	for _, c := range []struct {
		count        int
		format       string
		others, goal string
	}{
		{15, "No%d", "--param c=CHOICE --param x=0:1 --param z=0:1", ""},
		{15, "No%d", "--param c=CHOICE --param x=0:1", "--maximize y"},
		{40, "No%d", "--param x=0:1 --param c=CHOICE", ""},
		{40, "No%d", "--param x=0:1 --param z=0:1 --param c=CHOICE", ""},
		{40, "tris(2-methylphenyl)phosphine-from-the-second-supplier-No%d", "--param c=CHOICE", ""},
		{15, "tris(2-methylphenyl)phosphine-No%d-from-the-second-supplier", "--param x=0:1 --param c=CHOICE", ""},
	} {
		var names []string
		for i := range c.count {
			names = append(names, fmt.Sprintf(c.format, i))
		}
		flags := strings.Replace(c.others, "CHOICE", "choice:"+strings.Join(names, ","), 1)
		if c.goal != "" {
			flags += " " + c.goal + " --given " + file(t, "c,x,y\nNo1,0,1\nNo2,1,2\n")
		}
		labels := label.FindAllStringSubmatch(plotted(t, "sample -n 3 --seed 1 "+flags+" --plot", "plot.svg"), -1)
		seen, last := map[string]bool{}, math.Inf(1)
		for _, l := range labels {
			y, _ := strconv.ParseFloat(l[2], 64) // across the line of text, even if that is turned
			if math.Abs(y-last) < 9 {
				t.Errorf("%+v: %q overlaps its neighbour", c, l[3])
			}
			seen[l[3]], last = true, y
		}
		if len(seen) != c.count {
			t.Errorf("%+v: %d different labels", c, len(seen))
		}
	}
}
