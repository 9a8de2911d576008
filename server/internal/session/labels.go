package session

import (
	"maps"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
)

// The limits on the labels of one point or session.
const mostLabels, longestLabelName, longestLabel = 32, 128, 1024

// MergeLabels returns some labels with changes, of which an empty text removes one. It changes neither map.
func MergeLabels(labels, changes map[string]string) map[string]string {
	if len(changes) == 0 {
		return labels
	}
	merged := maps.Clone(changes)
	for name, text := range labels {
		if _, changed := changes[name]; !changed {
			merged[name] = text
		}
	}
	if maps.DeleteFunc(merged, func(_, text string) bool { return text == "" }); len(merged) == 0 {
		return nil
	}
	return merged
}

// CheckLabels checks those of the field at a path.
func CheckLabels(path string, labels map[string]string) error {
	if len(labels) > mostLabels {
		return field.Errorf(path, "at most %d are supported, got %d", mostLabels, len(labels))
	}
	for _, name := range slices.Sorted(maps.Keys(labels)) {
		switch {
		case name == "" || len(name) > longestLabelName:
			return field.Errorf(path, "a name needs 1 to %d bytes, got %d for %.40q", longestLabelName, len(name), name)
		case len(labels[name]) > longestLabel:
			return field.Errorf(path, "a text may have %d bytes, got %d for %q", longestLabel, len(labels[name]), name)
		}
	}
	return nil
}

// labelBytes bounds the size of some labels in a reply or a record.
func labelBytes(labels map[string]string) (bytes int) {
	for name, text := range labels {
		bytes += 12 + len(name) + len(text)
	}
	return bytes
}

// labelMemory estimates the memory of some labels, as if nothing shared them.
func labelMemory(labels map[string]string) int64 {
	if len(labels) == 0 {
		return 0
	}
	return int64(320 + 48*len(labels) + labelBytes(labels))
}
