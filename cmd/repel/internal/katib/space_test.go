package katib

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
)

// Asking for one value at a time also shows that each is read back as itself.
func TestFiniteParametersGiveEachValueOnce(t *testing.T) {
	c := start(t)
	long := strings.Repeat("z", 2000)
	for want, p := range map[string]*katibpb.Parameter{
		"0 0.1 0.2 0.3":                 ranged(double, "0", "0.3", "0.1", uniform),
		"-0.25 0 0.25":                  ranged(double, "-0.25", "0.4", "0.25", normal),
		"0.0001 0.0101 0.0201":          ranged(double, "1e-4", "0.03", "0.01", logUniform),
		"0.1 0.2 0.3":                   ranged(double, "0.1", "0.3", "0.1", logNormal),
		"1.5":                           ranged(double, "1.5", "1.5", "", logNormal),
		"-1 0 1":                        ranged(integer, "-1", "1.0", "", normal),
		"16 32 48":                      ranged(integer, "16", "60", "16", logUniform),
		"3":                             ranged(integer, "3", "4", "5", logNormal),
		"10000000000000 10000000000001": ranged(integer, "1e13", "10000000000001", "", uniform),
		"1.00000000000001e+11 1.000000000001e+11": ranged(double, "100000000000.001", "100000000000.1", "0.099", uniform),
		"0.50 1e-3 8":   listed(discrete, logNormal, "8", "0.50", "1e-3"),
		"-0 1":          listed(discrete, uniform, "1", "-0"),
		"1 None":        listed(discrete, uniform, "None", "1"),
		"1 1.0 " + long: listed(categorical, uniform, "1.0", long, "1"),
	} {
		req, values := newRequest(p), strings.Fields(want)
		var got []string
		for i := range values {
			got = append(got, c.suggest(req, 1)...)
			succeed(req, got[i], float64(i))
		}
		slices.Sort(got)
		slices.Sort(values)
		if !slices.Equal(got, values) {
			t.Errorf("%v: got %q, want %q", p.FeasibleSpace, got, values)
		}
	}
}

// A Kolmogorov–Smirnov test of each distribution's points against all four laws: only its own may pass.
func TestDistributions(t *testing.T) {
	const n, lower, upper = 300, 8.0, 8000.0
	linear := func(v float64) float64 { return (v - lower) / (upper - lower) }
	logarithmic := func(v float64) float64 { return math.Log(v/lower) / math.Log(upper/lower) }
	bell := func(u float64) float64 { return 0.5 + math.Erf((u-0.5)*6/math.Sqrt2)/math.Erf(3/math.Sqrt2)/2 }
	cdfs := map[katibpb.Distribution]func(float64) float64{
		uniform:    linear,
		logUniform: logarithmic,
		normal:     func(v float64) float64 { return bell(linear(v)) },
		logNormal:  func(v float64) float64 { return bell(logarithmic(v)) },
	}
	c := start(t)
	for asked := range cdfs {
		columns := make([][]float64, 3)
		// Under a bell, only a first point is free of repulsion. A Latin batch has its law as a whole.
		count := 1
		if asked == uniform || asked == logUniform {
			count = 50
		}
		for seed := range n / count {
			req := newRequest(ranged(double, "8", "8000", "", asked), ranged(integer, "8", "8000", "", asked), ranged(double, "8", "8000", "0.5", asked))
			req.Experiment.Name = strconv.Itoa(seed)
			for _, point := range c.suggest(req, count) {
				for d, text := range strings.Fields(point) {
					columns[d] = append(columns[d], number(t, text))
				}
			}
		}
		for d, values := range columns {
			slices.Sort(values)
			for law, cdf := range cdfs {
				gap := 0.0
				for i, v := range values {
					gap = max(gap, math.Abs(cdf(v)-(float64(i)+0.5)/n))
				}
				if passes := gap < 1.95/math.Sqrt(n); passes != (law == asked) { // at the level 0.001
					t.Errorf("x%d under %v lies %.3f from %v", d, asked, gap, law)
				}
			}
		}
	}
}

func TestBadExperimentsNameTheField(t *testing.T) {
	with := func(change func(*katibpb.ExperimentSpec)) *request {
		req := newRequest(ranged(double, "0", "1", "", uniform), ranged(double, "0", "1", "", uniform))
		change(req.Experiment.Spec)
		return req
	}
	setting := func(name, value string) *request {
		return with(func(s *katibpb.ExperimentSpec) {
			s.Algorithm = &katibpb.Algorithm{Settings: []*katibpb.NamedValue{{Name: name, Value: value}}}
		})
	}
	var tooMany []*katibpb.Parameter
	for range 1001 {
		tooMany = append(tooMany, ranged(double, "0", "1", "", uniform))
	}
	const feasible, settings = "spec.parameters[0].feasibleSpace.", "spec.algorithm.algorithmSettings[0]."
	c := start(t)
	for name, requests := range map[string][]*request{
		"spec.parameters":                  {{}, newRequest(), newRequest(tooMany...)},
		"spec.parameters[0].parameterType": {newRequest(ranged(0, "0", "1", "", uniform))},
		"spec.parameters[1].name": {
			with(func(s *katibpb.ExperimentSpec) { s.Parameters.List[1].Name = "x0" }),
			with(func(s *katibpb.ExperimentSpec) { s.Parameters.List[1].Name = "" }),
		},
		feasible + "min": {
			newRequest(ranged(double, "", "1", "", uniform)),
			newRequest(ranged(double, "nan", "1", "", uniform)),
			newRequest(ranged(double, "0", "1", "", logNormal)),
			newRequest(ranged(integer, "0.5", "2", "", uniform)),
		},
		feasible + "max": {newRequest(ranged(double, "2", "1", "", uniform)), newRequest(ranged(integer, "0", "1e19", "1e10", uniform))},
		feasible + "step": {
			newRequest(ranged(double, "0", "1", "0", uniform)),
			newRequest(ranged(double, "0", "1", "1e-30", uniform)),
			newRequest(ranged(integer, "0", "9", "1.5", uniform)),
		},
		feasible + "list": {
			newRequest(listed(categorical, uniform)),
			newRequest(listed(double, uniform, "1")),
			newRequest(listed(discrete, logUniform, "0", "1")),
			newRequest(ranged(discrete, "0", "1", "", uniform)),
		},
		feasible + "list[1]":                 {newRequest(listed(discrete, uniform, "1", "1.0")), newRequest(listed(categorical, uniform, "a", "a"))},
		feasible + "distribution":            {newRequest(ranged(double, "0", "1", "", 9)), newRequest(listed(categorical, normal, "a", "b"))},
		"spec.objective.type":                {with(func(s *katibpb.ExperimentSpec) { s.Objective.Direction = 0 })},
		"spec.objective.objectiveMetricName": {with(func(s *katibpb.ExperimentSpec) { s.Objective.MetricName = "" })},
		"spec.parallelTrialCount":            {with(func(s *katibpb.ExperimentSpec) { s.ParallelTrialCount = 1001 })},
		"spec.nasConfig":                     {with(func(s *katibpb.ExperimentSpec) { s.NasConfig = &katibpb.NasConfig{} })},
		settings + "name":                    {setting("n_startup_trials", "5")},
		settings + "value": {
			setting(seedSetting, "-1"),
			setting(unfinishedSetting, "["),
			setting(unfinishedSetting, `[["0"]]`),
			setting(unfinishedSetting, `[["0","2"]]`),
		},
	} {
		for _, req := range requests {
			req.CurrentRequestNumber = 1
			refused(t, name, c.call("GetSuggestions", req, &katibpb.GetSuggestionsResponse{}))
			refused(t, name, c.call("ValidateAlgorithmSettings",
				&katibpb.ValidateAlgorithmSettingsRequest{Experiment: req.Experiment}, &katibpb.ValidateAlgorithmSettingsResponse{}))
		}
	}
}

func TestBadRequestsNameTheField(t *testing.T) {
	c := start(t)
	for _, count := range []int32{-1, maxSuggestions + 1} {
		refused(t, "current_request_number", c.call("GetSuggestions", &request{CurrentRequestNumber: count}, &katibpb.GetSuggestionsResponse{}))
	}
}

func refused(t *testing.T, name string, err error) {
	t.Helper()
	if s := status.Convert(err); s.Code() != codes.InvalidArgument || !strings.HasPrefix(s.Message(), name+": ") {
		t.Errorf("got %v, want a refusal of %s", err, name)
	}
}

func TestStepsAllowForRounding(t *testing.T) {
	stepped := func(lower, upper, step string) space {
		p, err := newParameter(&katibpb.Parameter{
			Name: "x", Type: katibpb.ParameterType_PARAMETER_TYPE_DOUBLE, FeasibleSpace: &katibpb.FeasibleSpace{Min: lower, Max: upper, Step: step},
		})
		if err != nil {
			t.Fatal(err)
		}
		return space{p}
	}
	if x, err := stepped("0.1", "0.5", "0.1").parse([]string{"0.30000001192092896"}); err != nil || x[0] != 2 {
		t.Errorf("0.3 as a float32 is at %v (%v)", x, err)
	}
	for upper, want := range map[string]float64{"0.3": 4, "0.29999999999": 3} {
		if size := stepped("0", upper, "0.1").size(); size != want {
			t.Errorf("up to %s: got %v values, want %v", upper, size, want)
		}
	}
}
