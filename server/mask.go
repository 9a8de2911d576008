package server

import (
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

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
