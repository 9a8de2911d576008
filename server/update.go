package server

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/session"
)

func (s *service) UpdateSession(ctx context.Context, r *repelv1.UpdateSessionRequest) (*repelv1.UpdateSessionResponse, error) {
	name, nameErr := target(ctx, r.GetSessionId(), r.GetRequestId())
	paths, maskErr := maskPaths(r)
	if err := cmp.Or(nameErr, maskErr, convert.CheckSettings(r.GetSettings()), s.limits.checkSpace(r.GetSpace())); err != nil {
		return nil, err
	}
	if r.Space == nil && len(r.GetEarlier()) > 0 {
		return nil, field.Errorf("earlier", "needs a new space")
	}
	updated, err := s.sessions.Update(ctx, name, r, func(present *repelv1.Session) (*repelv1.Session, error) {
		next, err := changed(present, r, paths)
		return next, cmp.Or(err, s.limits.checkSession(next))
	})
	return &repelv1.UpdateSessionResponse{Session: updated}, convert.Respell(err, r.GetSpace())
}

// changed returns the space, the settings and the labels of a session after an update of the settings at some paths.
func changed(present *repelv1.Session, r *repelv1.UpdateSessionRequest, paths []string) (*repelv1.Session, error) {
	next := &repelv1.Session{
		Space:    cmp.Or(r.GetSpace(), present.GetSpace()),
		Settings: applyMask(present.GetSettings(), r.GetSettings(), paths),
		Labels:   session.MergeLabels(present.GetLabels(), r.GetLabels()),
	}
	if r.Space == nil {
		return next, nil
	}
	replaced := func(path string) bool {
		return slices.ContainsFunc(paths, func(p string) bool { return strings.HasPrefix(path+".", p+".") })
	}
	var err error
	next.Settings, err = convert.Rescale(next.Settings, present.GetSpace(), r.Space, replaced)
	return next, cmp.Or(convert.CheckLiterals(present.GetSpace(), r.Space), err)
}

// maskPaths returns the fields of the settings that an update replaces, in a canonical form.
func maskPaths(r *repelv1.UpdateSessionRequest) ([]string, error) {
	patch, given := r.GetSettings().ProtoReflect(), r.GetUpdateMask().GetPaths()
	mask := &fieldmaskpb.FieldMask{}
	all := len(given) == 1 && given[0] == "*"
	if all || len(given) == 0 {
		fields := patch.Descriptor().Fields()
		for i := range fields.Len() {
			if f := fields.Get(i); all || patch.Has(f) {
				mask.Paths = append(mask.Paths, string(f.Name()))
			}
		}
		given = nil
	}
	for _, path := range given {
		if mask.Append(r.GetSettings(), path) != nil {
			return nil, field.Errorf("update_mask", `%q is not a field of settings, such as "noise" or "kernel.lengthscales"`, path)
		}
	}
	mask.Normalize()
	return mask.GetPaths(), nil
}

// applyMask returns settings with the fields at paths taken from patch.
func applyMask(settings, patch *repelv1.Settings, paths []string) *repelv1.Settings {
	merged := &repelv1.Settings{}
	proto.Merge(merged, settings)
	for _, path := range paths {
		replace(merged.ProtoReflect(), patch.ProtoReflect(), path)
	}
	return merged
}

func replace(dst, src protoreflect.Message, path string) {
	name, rest, nested := strings.Cut(path, ".")
	switch f := dst.Descriptor().Fields().ByName(protoreflect.Name(name)); {
	case nested && (src.Has(f) || dst.Has(f)):
		replace(dst.Mutable(f).Message(), src.Get(f).Message(), rest)
	case src.Has(f):
		dst.Set(f, src.Get(f))
	default:
		dst.Clear(f)
	}
}
