package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/internal/defaults"
	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

// modelFlags describe a session. A nil field was not given, so it contradicts nothing.
type modelFlags struct {
	Dim   *int     `group:"Space" xor:"space" placeholder:"D" help:"The unit cube, with parameters x1 to xD."`
	Param repeated `group:"Space" xor:"space" placeholder:"SPEC" help:"A parameter: x=-5:10, lr=log:1e-5:1e-1, depth=int:1:10, width=logint:16:1024, p=step:0.8:1:0.1, t=levels:90,105,130, b=loglevels:16,32,64 or act=choice:relu,tanh. A name alone takes its values from --candidates. Repeatable."`

	Kernel      *string   `group:"Kernel" enum:"${kernels}" placeholder:"NAME" help:"One of ${enum}."`
	Lengthscale []float64 `group:"Kernel" placeholder:"L" help:"As a fraction of a parameter's range: one for all, or one each. Default: shrinks as points are added."`
	Matrix      string    `group:"Kernel" placeholder:"A,B;B,C" help:"For se, in place of lengthscales: a covariance matrix, row by row."`
	Variance    *float64  `group:"Kernel" placeholder:"V" help:"The signal variance. Default: ${variance}."`
	Noise       *float64  `group:"Kernel" placeholder:"S" help:"The noise variance, in the units of --variance."`
	Rank        *int32    `group:"Kernel" placeholder:"F" help:"The number of features of nystrom and fourier."`
	Base        *string   `group:"Kernel" enum:"${kernels}" placeholder:"NAME" help:"The kernel that they approximate. Default: se."`
	Degree      *int32    `group:"Kernel" placeholder:"P" help:"The highest total degree of polynomial."`
}

// shapeFlags make a space other than a box.
type shapeFlags struct {
	When       repeated `group:"Space" placeholder:"NAME:PARENT=VALUE,..." help:"A parameter exists only where another has one of some values, such as gamma:model=svm,poly. Repeatable."`
	Constraint repeated `group:"Space" placeholder:"RELATION" help:"A linear limit, such as 'a + 2*b <= 1', 'a >= b' or 'a + b + c = 1'. Repeatable."`
	AtMost     repeated `group:"Space" placeholder:"K:NAME,..." help:"At most K of these parameters differ from 0. Repeatable."`
}

// lawFlags are the parts of a session that matter only for drawing.
type lawFlags struct {
	Shape shapeFlags `embed:""`

	Seed    *uint64  `group:"Drawing" placeholder:"S" help:"The same seed gives the same points. Default: random."`
	Select  *string  `group:"Drawing" enum:"${selections}" placeholder:"NAME" help:"What a draw is: ${enum}. For a first design take latin, as a goal does."`
	BestOf  *int32   `group:"Drawing" placeholder:"M" help:"The draws among which max-variance and min-error choose each point. Default: ${best_of}."`
	Sweeps  *int32   `group:"Drawing" placeholder:"K" help:"How many times joint redraws each point. Default: ${sweeps}."`
	Engine  *string  `group:"Drawing" enum:"${engines}" placeholder:"NAME" help:"One of ${enum}. The law is the same for all."`
	Mixture repeated `group:"Drawing" xor:"quality" placeholder:"MEAN,...:WIDTH[:WEIGHT]" help:"Favour the region of a Gaussian. Repeatable."`
	WSABI   bool     `group:"Drawing" xor:"quality" help:"Favour regions where the values of --given are large (WSABI-L)."`

	Minimize repeated `group:"Goal" xor:"goal" placeholder:"COLUMN" help:"Seek the lowest result. COLUMN is that of --given which holds the results."`
	Maximize repeated `group:"Goal" xor:"goal" placeholder:"COLUMN" help:"Seek the highest result."`
	Learn    repeated `group:"Goal" xor:"goal" placeholder:"COLUMN" help:"Seek good predictions everywhere."`
}

// goal returns the flag that sets a goal, that goal, and the column of results. All are zero if there is none.
func (l lawFlags) goal() (flag string, goal repelv1.Goal, column string) {
	switch {
	case l.Minimize != nil:
		return "--minimize", repelv1.Goal_GOAL_MINIMIZE, l.Minimize[0]
	case l.Maximize != nil:
		return "--maximize", repelv1.Goal_GOAL_MAXIMIZE, l.Maximize[0]
	case l.Learn != nil:
		return "--learn", repelv1.Goal_GOAL_LEARN, l.Learn[0]
	}
	return "", repelv1.Goal_GOAL_UNSPECIFIED, ""
}

// modelVars fills the flags' choices and defaults in from the sampler's tables.
func modelVars() kong.Vars {
	return kong.Vars{
		"kernels":    choices(enum.Values[kernels.Family]()[1:]), // "default" is what no flag means
		"selections": choices(enum.Values[sampler.Selection]()),
		"engines":    choices(enum.Values[sampler.Engine]()[:sampler.Surrogate]), // the rest only mark points
		"best_of":    fmt.Sprint(defaults.BestOf),
		"sweeps":     fmt.Sprint(defaults.Sweeps),
		"variance":   fmt.Sprint(defaults.Variance),
	}
}

func choices[T fmt.Stringer](values []T) string {
	names := make([]string, len(values))
	for i, v := range values {
		names[i] = v.String()
	}
	return strings.Join(names, ", ")
}

// describe returns the session that the flags ask for, on a space.
func describe(m modelFlags, l lawFlags, space *repelv1.Space) (_ *repelv1.Session, err error) {
	settings := &repelv1.Settings{
		Kernel: &repelv1.Kernel{
			Family:       apiValue[repelv1.KernelFamily](repelv1.KernelFamily_value, "KERNEL_FAMILY_", m.Kernel),
			Lengthscales: m.Lengthscale,
			Variance:     value(m.Variance),
			Rank:         value(m.Rank),
			Base:         apiValue[repelv1.KernelFamily](repelv1.KernelFamily_value, "KERNEL_FAMILY_", m.Base),
			Degree:       value(m.Degree),
		},
		Noise:     value(m.Noise),
		Selection: apiValue[repelv1.Selection](repelv1.Selection_value, "SELECTION_", l.Select),
		BestOf:    value(l.BestOf),
		Sweeps:    value(l.Sweeps),
		Engine:    apiValue[repelv1.Engine](repelv1.Engine_value, "ENGINE_", l.Engine),
	}
	_, settings.Goal, _ = l.goal()
	// The API reads 0 as "the default", which is not what someone who types it means.
	if m.Variance != nil && *m.Variance == 0 {
		return nil, badFlag("--variance", "must be positive")
	}
	if l.BestOf != nil && *l.BestOf == 0 {
		return nil, badFlag("--best-of", "must be at least 1")
	}
	if l.Sweeps != nil && *l.Sweeps == 0 {
		return nil, badFlag("--sweeps", "must be at least 1")
	}
	if m.Matrix != "" {
		if settings.Kernel.Matrix, err = spec.Matrix(m.Matrix); err != nil {
			return nil, &flagError{"--matrix", err}
		}
	}
	settings.Quality, err = l.quality()
	return &repelv1.Session{Space: space, Seed: l.Seed, Settings: settings}, err
}

func (l lawFlags) quality() (*repelv1.Quality, error) {
	if l.WSABI {
		return &repelv1.Quality{Kind: &repelv1.Quality_Wsabi{Wsabi: &repelv1.Wsabi{}}}, nil
	}
	if l.Mixture == nil {
		return nil, nil
	}
	mixture := &repelv1.Mixture{}
	for _, text := range l.Mixture {
		g, err := spec.Gaussian(text)
		if err != nil {
			return nil, &flagError{quote("--mixture", text), err}
		}
		mixture.Components = append(mixture.Components, g)
	}
	return &repelv1.Quality{Kind: &repelv1.Quality_Mixture{Mixture: mixture}}, nil
}

// contradiction reports the first flag that asks for something other than what a session has.
func contradiction(m modelFlags, l lawFlags, want, have *repelv1.Session) error {
	w, h := want.GetSettings(), have.GetSettings()
	wk, hk := w.GetKernel(), h.GetKernel()
	family := cmp.Or(hk.GetFamily(), have.GetResolvedKernel().GetFamily())
	base := cmp.Or(hk.GetBase(), have.GetResolvedKernel().GetBase())
	selection := repelv1.Selection_SELECTION_SAMPLE
	if cmp.Or(h.GetGoal(), w.GetGoal()) != repelv1.Goal_GOAL_UNSPECIFIED && h.GetQuality().GetKind() == nil {
		selection = repelv1.Selection_SELECTION_LATIN
	}
	selection = cmp.Or(h.GetSelection(), selection)
	variance, bestOf, sweeps := cmp.Or(hk.GetVariance(), defaults.Variance), cmp.Or(h.GetBestOf(), defaults.BestOf), cmp.Or(h.GetSweeps(), defaults.Sweeps)
	wanted, held := formatSpace(want.GetSpace()), formatSpace(have.GetSpace())
	lengths := func(k *repelv1.Kernel) []float64 { // 0.2 and 0.2,0.2 say the same
		if all := k.GetLengthscales(); len(all) == len(held.params) && len(slices.Compact(slices.Clone(all))) == 1 {
			return all[:1]
		}
		return k.GetLengthscales()
	}
	sameSpace, sameQuality := slices.Equal(wanted.params, held.params), proto.Equal(w.GetQuality(), h.GetQuality())
	goalFlag, goal, _ := l.goal()
	for _, c := range []struct {
		flag        string
		given, same bool
		have        any
	}{
		{"--dim", m.Dim != nil, sameSpace, held.params},
		{"--param", m.Param != nil, sameSpace, held.params},
		{"--when", l.Shape.When != nil, slices.Equal(wanted.conditions, held.conditions), held.conditions},
		{"--constraint", l.Shape.Constraint != nil, slices.Equal(wanted.constraints, held.constraints), held.constraints},
		{"--at-most", l.Shape.AtMost != nil, slices.Equal(wanted.groups, held.groups), held.groups},
		{"--seed", l.Seed != nil, want.GetSeed() == have.GetSeed(), have.GetSeed()},
		{"--kernel", m.Kernel != nil, wk.GetFamily() == family, flagText(family, "KERNEL_FAMILY_")},
		{"--lengthscale", m.Lengthscale != nil, slices.Equal(lengths(wk), lengths(hk)), hk.GetLengthscales()},
		{"--matrix", m.Matrix != "", slices.Equal(wk.GetMatrix(), hk.GetMatrix()), hk.GetMatrix()},
		{"--variance", m.Variance != nil, wk.GetVariance() == variance, variance},
		{"--noise", m.Noise != nil, w.GetNoise() == h.GetNoise(), h.GetNoise()},
		{"--rank", m.Rank != nil, wk.GetRank() == hk.GetRank(), hk.GetRank()},
		{"--base", m.Base != nil, wk.GetBase() == base, flagText(base, "KERNEL_FAMILY_")},
		{"--degree", m.Degree != nil, wk.GetDegree() == hk.GetDegree(), hk.GetDegree()},
		{"--select", l.Select != nil, w.GetSelection() == selection, flagText(selection, "SELECTION_")},
		{"--best-of", l.BestOf != nil, w.GetBestOf() == bestOf, bestOf},
		{"--sweeps", l.Sweeps != nil, w.GetSweeps() == sweeps, sweeps},
		{"--engine", l.Engine != nil, w.GetEngine() == h.GetEngine(), flagText(h.GetEngine(), "ENGINE_")},
		{"--mixture", l.Mixture != nil, sameQuality, h.GetQuality()},
		{"--wsabi", l.WSABI, sameQuality, h.GetQuality()},
		{goalFlag, goalFlag != "", goal == h.GetGoal() || h.GetGoal() == repelv1.Goal_GOAL_UNSPECIFIED, flagText(h.GetGoal(), "GOAL_")},
	} {
		if c.given && !c.same {
			has := fmt.Sprint(c.have)
			if slices.Contains([]string{"[]", "0", "<nil>", "unspecified"}, has) && c.flag != "--seed" {
				has = "none set"
			}
			return badFlag(c.flag, "contradicts session %q, which has %.400s", have.GetId(), has)
		}
	}
	return nil
}

func quote(flag, argument string) string {
	return strings.TrimSpace(fmt.Sprintf("%s %q", flag, argument))
}

// apiValue returns the API's value for a name such as "min-error", or 0 for nil, "auto" and the like.
func apiValue[E ~int32](values map[string]int32, prefix string, name *string) E {
	return E(values[prefix+strings.ToUpper(strings.ReplaceAll(value(name), "-", "_"))])
}

// flagText is the inverse of apiValue.
func flagText(e fmt.Stringer, prefix string) string {
	return strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(e.String(), prefix), "_", "-"))
}

func value[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}
