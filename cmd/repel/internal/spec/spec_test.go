package spec

import (
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

var goodParameters = map[string]string{
	"x=-5:10":                 `name: "x" real {lower: -5 upper: 10}`,
	" x y = 3 : 3 ":           `name: "x y" real {lower: 3 upper: 3}`,
	"lr=log:1e-5:1e-1":        `name: "lr" real {lower: 1e-5 upper: 0.1 log: true}`,
	"p=step:0.8:1:0.1":        `name: "p" real {lower: 0.8 upper: 1 step: 0.1}`,
	"depth=int:1:10":          `name: "depth" integer {lower: 1 upper: 10}`,
	"n=INT:-1e3:1e3:50":       `name: "n" integer {lower: -1000 upper: 1000 step: 50}`,
	"w=logint:16:1024":        `name: "w" integer {lower: 16 upper: 1024 log: true}`,
	"t=levels:105, 90,-1e3":   `name: "t" levels {values: [105, 90, -1000]}`,
	"b=loglevels:16,32":       `name: "b" levels {values: [16, 32] log: true}`,
	" ligand ":                `name: "ligand"`,
	"act=choice:relu, tanh":   `name: "act" categorical {names: ["relu", "tanh"]}`,
	`f=choice:=1+1,"a,b",c:d`: `name: "f" categorical {names: ["=1+1", "a,b", "c:d"]}`,
}

func TestParameter(t *testing.T) {
	for text, message := range goodParameters {
		want := &repelv1.Parameter{}
		if err := prototext.Unmarshal([]byte(message), want); err != nil {
			t.Fatal(err)
		}
		if got, err := Parameter(text); err != nil || !proto.Equal(got, want) {
			t.Errorf("Parameter(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{
		"x=levels:": "finite", "x=levels:1,a": "finite", "x=levels:1:2": "finite",
		"": "want NAME=", "=0:1": "want NAME=", "x=1": "want LOW:HIGH", "x=0:1:0.1": "want LOW:HIGH",
		"x=step:0:1": "want LOW:HIGH", "x=step:0:1:0": "positive", "x=float:0:1": `"float" is neither`,
		"x=nan:1": "finite", "x=0:inf": "finite", "x=0:1e999": "finite", "x=int:0:1.5": "whole",
		"x=int:0:1e18": "whole", "x=choice:": "choice:A,B", "x=choice:a,,b": "choice 2 is empty", "\xff=0:1": "UTF-8",
	} {
		_, err := Parameter(text)
		wantError(t, text, err, cause)
	}
}

func wantError(t *testing.T, input string, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("%q: got error %v, want one with %q", input, err, cause)
	}
}

func parameters(t testing.TB, texts ...string) (params []*repelv1.Parameter) {
	t.Helper()
	for _, text := range texts {
		p, err := Parameter(text)
		if err != nil {
			t.Fatal(err)
		}
		params = append(params, p)
	}
	return params
}

type terms = map[string]float64

var (
	constrained     = []string{"a=0:1", "b=0:1", "ab=0:1", "e=0:1", "drop-rate=0:1", "größe x=0:1", "2nd=0:1", "n=int:0:9", "t=levels:1,2,5"}
	goodConstraints = map[string][]*repelv1.Constraint{
		"a + 2*b <= 1":            {{Coefficients: terms{"a": 1, "b": 2}, Upper: 1}},
		"n = 2":                   {{Coefficients: terms{"n": 1}, Upper: 2}, {Coefficients: terms{"n": -1}, Upper: -2}},
		"a + n == 1":              {{Coefficients: terms{"a": 1, "n": 1}, Upper: 1, Equal: true}},
		"t = n":                   {{Coefficients: terms{"t": 1, "n": -1}, Equal: true}},
		"2(a + b) <= 3×e":         {{Coefficients: terms{"a": 2, "b": 2, "e": -3}}},
		"a>=b":                    {{Coefficients: terms{"a": -1, "b": 1}}},
		"-a + 1 ≥ b*3 - 2e-1":     {{Coefficients: terms{"a": 1, "b": 3}, Upper: 1.2}},
		"2a + 2 e <= ab + a":      {{Coefficients: terms{"a": 1, "e": 2, "ab": -1}}},
		"a - (b - 4)/2 <= --1":    {{Coefficients: terms{"a": 1, "b": -0.5}, Upper: -1}},
		"drop-rate-größe x <= .5": {{Coefficients: terms{"drop-rate": 1, "größe x": -1}, Upper: 0.5}},
		"2nd + a - a <= 2":        {{Coefficients: terms{"2nd": 1}, Upper: 2}},
		"1 <= a + b <= 2":         {{Coefficients: terms{"a": -1, "b": -1}, Upper: -1}, {Coefficients: terms{"a": 1, "b": 1}, Upper: 2}},
	}
)

func TestConstraint(t *testing.T) {
	params := parameters(t, constrained...)
	for text, want := range goodConstraints {
		got, err := Constraint(text, params)
		if err != nil || !slices.EqualFunc(got, want, func(a, b *repelv1.Constraint) bool { return proto.Equal(a, b) }) {
			t.Errorf("Constraint(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{
		"": "a number or a name", "a + b": "<=, >= or =", "a < 1": "write <=", "a =< 1": `at "< 1"`, "a <=": "at the end",
		"a/0 <= 1": "divide", "abc <= 1": `named "abc"`, "(a <= 1": "want )",
		"a <= nan": `named "nan"`, "a <= 1e999": "finite", "a <= a": "no parameter", "a <= 1,5": `at ",5"`,
	} {
		_, err := Constraint(text, params)
		wantError(t, text, err, cause)
	}
	for _, side := range []string{"a*b", "a b", "a(b + 1)", "a^2", "a**2", "(a + b)²", "a/b", "1/(a + 1)", "sqrt(a)", "2*log (a)", "|a - b|"} {
		_, err := Constraint(side+" <= 1.45", params)
		wantError(t, side, err, "--candidates")
	}
}

var (
	branching = []string{"model=choice:svm,\"a,b\",c:d", "gamma=0:1", "x: y,z=0:1", "depth=int:1:9", "t=levels:0.5,2", "open"}
	goodWhens = map[string]string{
		"gamma:model=svm":              "gamma:model=svm",
		` gamma : model = c:d, "a,b" `: `gamma:model="a,b",c:d`,
		`"x: y,z":depth=3,1e0`:         `"x: y,z":depth=1,3`,
		"depth:t=.5":                   "depth:t=0.5",
		"depth:open=b,1":               "depth:open=1,b",
	}
)

func TestWhen(t *testing.T) {
	params := parameters(t, branching...)
	for text, want := range goodWhens {
		child, condition, err := When(text, params)
		if got := FormatWhen(params[child].GetName(), condition); err != nil || got != want {
			t.Errorf("When(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
	params[3].When = []*repelv1.Condition{{Parameter: "t"}}
	params[4].When = []*repelv1.Condition{{Parameter: "model"}}
	for text, cause := range map[string]string{
		"gamma": "want NAME:", "gamma=svm": "want NAME:", "gamma:model": "want NAME:", "x: y,z:depth=1": "double quotes", "gamma:model=": "want NAME:",
		"beta:model=svm": `named "beta"`, "gamma:kind=svm": `named "kind"`, "gamma:model=smv": `no category "smv"`, "gamma:model=svm,": "value 2 is empty",
		"gamma:depth=deep": "finite", "depth:gamma=1": "continuous", "depth:depth=1": "cycle", "model:depth=1": "cycle",
	} {
		_, _, err := When(text, params)
		wantError(t, text, err, cause)
	}
}

func TestAtMost(t *testing.T) {
	params := parameters(t, branching...)
	got, err := AtMost(` 2: t, "x: y,z",gamma`, params)
	if want := `2:gamma,t,"x: y,z"`; err != nil || FormatAtMost(got) != want {
		t.Errorf("got %v, %v; want %s", got, err, want)
	}
	for text, cause := range map[string]string{
		"t,gamma": "want K:", "0:t": "from 1", "1.5:t": "whole", "9999999999:t": "whole", "1:": "want K:", "1:t,,gamma": "name 2 is empty", "1:t,u": `named "u"`,
	} {
		_, err := AtMost(text, params)
		wantError(t, text, err, cause)
	}
}

func TestBox(t *testing.T) {
	params := parameters(t, "x=-5:10", "n=int:1:9", "act=choice:relu,tanh")
	got, err := Box([]string{"x=-9:2", "act=tanh"}, params)
	if want := (&repelv1.Box{Lower: []float64{-5, 1, 1}, Upper: []float64{2, 9, 1}}); err != nil || !proto.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	for text, cause := range map[string]string{"y=0:1": "no parameter", "x=2:1": "LOW:HIGH", "x=11:12": "leaves nothing", "act=elu": "one of", "n": "finite"} {
		_, err := Box([]string{text}, params)
		wantError(t, text, err, cause)
	}
}

func TestGaussianAndMatrix(t *testing.T) {
	for text, weight := range map[string]float64{"-1,2:0.1": 1, "-1,2:0.1:3": 3} {
		want := &repelv1.Gaussian{Mean: []float64{-1, 2}, Widths: []float64{0.1}, Weight: weight}
		if got, err := Gaussian(text); err != nil || !proto.Equal(got, want) {
			t.Errorf("Gaussian(%q) = %v, %v", text, got, err)
		}
	}
	_, err := Gaussian("1,2")
	wantError(t, "1,2", err, "WIDTH")
	for _, text := range []string{"2,1,1,3", "2, 1; 1, 3"} {
		if got, err := Matrix(text); err != nil || !slices.Equal(got, []float64{2, 1, 1, 3}) {
			t.Errorf("Matrix(%q) = %v, %v", text, got, err)
		}
	}
	_, err = Matrix("2,1,1;3")
	wantError(t, "2,1,1;3", err, "square")
}

// Whatever parses must survive a trip through Format.
func FuzzParameter(f *testing.F) {
	for text := range goodParameters {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = Gaussian(text)
		_, _ = Matrix(text)
		p, err := Parameter(text)
		if err != nil {
			return
		}
		_, _ = Box([]string{text}, []*repelv1.Parameter{p})
		again, err := Parameter(Format(p))
		if err != nil || Format(again) != Format(p) && !strings.Contains(text, "\r") {
			t.Errorf("%q became %q, and then %v, %v", text, Format(p), again, err)
		}
	})
}

// The same holds for conditions and groups.
func FuzzWhenAndAtMost(f *testing.F) {
	for text := range goodWhens {
		f.Add(text)
	}
	f.Add(`2:t,"x: y,z"`)
	params := parameters(f, branching...)
	forms := []func(string) (string, error){
		func(text string) (string, error) {
			child, condition, err := When(text, params)
			return FormatWhen(params[child].GetName(), condition), err
		},
		func(text string) (string, error) {
			group, err := AtMost(text, params)
			return FormatAtMost(group), err
		},
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = Exclude(text, params)
		_, _ = Names(text, params)
		if _, v, err := Value(text, params); err == nil && v-v != 0 {
			t.Errorf("%q gives %v", text, v)
		}
		for _, reformat := range forms {
			once, err := reformat(text)
			if err != nil || strings.Contains(text, "\r") {
				continue
			}
			if twice, err := reformat(once); err != nil || twice != once {
				t.Errorf("%q became %q, and then %q, %v", text, once, twice, err)
			}
		}
	})
}

// What is wanted of an outcome has a name and finite numbers, and a limit changes sides when its sign is turned round.
func FuzzOutcome(f *testing.F) {
	for _, text := range []string{"purity >= 98%", "6.5 < ph ≤ 7.5e0", "a=b = -.5", "t < 1e999"} {
		f.Add(text)
	}
	turn := strings.NewReplacer("<", ">", ">", "<", "≤", "≥", "≥", "≤")
	f.Fuzz(func(t *testing.T, text string) {
		if o, err := Target(text); err == nil && math.IsInf(o.GetTarget(), 0) {
			t.Errorf("%q gives %v", text, o)
		}
		o, err := Limits(text)
		if err != nil {
			return
		}
		turned, err := Limits(turn.Replace(text))
		if err != nil || o.GetName() == "" || math.IsInf(o.GetLower(), 0) || math.IsInf(o.GetUpper(), 0) ||
			o.GetLower() != turned.GetUpper() || o.GetUpper() != turned.GetLower() {
			t.Errorf("%q gives %v, and turned round %v, %v", text, o, turned, err)
		}
	})
}

// Whatever parses must be finite, and mean the opposite with its sign turned round.
func FuzzConstraint(f *testing.F) {
	for text := range goodConstraints {
		f.Add(text)
	}
	params := parameters(f, constrained...)
	turn := strings.NewReplacer("<=", ">=", ">=", "<=", "≤", "≥", "≥", "≤")
	f.Fuzz(func(t *testing.T, text string) {
		constraints, err := Constraint(text, params)
		if err != nil {
			return
		}
		if strings.Contains(strings.NewReplacer("<=", "", ">=", "").Replace(text), "=") {
			return // an equality has no sign to turn
		}
		turned, err := Constraint(turn.Replace(text), params)
		if err != nil || len(turned) != len(constraints) {
			t.Fatalf("turned round: %v, %v", turned, err)
		}
		opposite := func(a, b float64) bool { return a == -b && !math.IsInf(a, 0) }
		for i, c := range constraints {
			if !opposite(c.GetUpper(), turned[i].GetUpper()) || !maps.EqualFunc(c.GetCoefficients(), turned[i].GetCoefficients(), opposite) {
				t.Errorf("%v is not the opposite of %v", c, turned[i])
			}
		}
	})
}
