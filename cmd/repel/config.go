package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
)

// configFlag marks the commands that share a campaign's file.
type configFlag struct {
	Config string `placeholder:"FILE" help:"Take flags from a TOML file, whose keys are their names. A flag on the line wins."`
}

// withConfig returns the arguments, followed by those that the file of --config adds. So a key means
// just what its flag does, and passes the same checks.
func withConfig(parser *kong.Kong, args []string) ([]string, error) {
	line, err := kong.Trace(parser, args)
	if err != nil || line.Error != nil {
		return args, nil //nolint:nilerr // Parse tells of that
	}
	var given []*kong.Flag
	for _, step := range line.Path {
		if step.Flag != nil {
			given = append(given, step.Flag)
		}
	}
	config := flagNamed(given, "config")
	if config == nil {
		return args, nil
	}
	path := fmt.Sprint(line.FlagValue(config))
	values, err := readConfig(path)
	for _, key := range slices.Sorted(maps.Keys(values)) {
		var more []string
		switch flag := flagNamed(line.Flags(), key); {
		case !isKey(parser, key):
			err = fmt.Errorf("unknown key %q: keys are the names of flags, as in repel sample --help", key)
		case flag != nil && !slices.ContainsFunc(given, func(other *kong.Flag) bool { return rivals(flag, other) }):
			more, err = arguments(flag, values[key], filepath.Dir(path))
		}
		if args = append(args, more...); err != nil {
			break
		}
	}
	if err != nil {
		return nil, &campaign.FlagError{Flag: "--config " + path, Err: err}
	}
	return args, nil
}

func readConfig(path string) (values map[string]any, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := table.Decode(data)
	if err != nil {
		return nil, err
	}
	err = toml.Unmarshal([]byte(text), &values)
	if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := e.Position()
		switch lines := strings.Split(text, "\n"); {
		case line > len(lines):
		case strings.Contains(lines[line-1], `\`):
			return nil, fmt.Errorf("line %d: %w: put text that has a backslash in single quotes", line, err)
		case strings.ContainsAny(lines[line-1], "\u00a0“”„‘’"):
			return nil, fmt.Errorf("line %d: has a curly quote or a no-break space, as text pasted from a document does: type it again", line)
		}
		return nil, fmt.Errorf("line %d: %w", line, err)
	}
	if err != nil {
		return nil, err
	}
	return values, nil
}

// flagNamed also takes a flag's letter, and underscores for its hyphens.
func flagNamed(flags []*kong.Flag, key string) *kong.Flag {
	for _, flag := range flags {
		if flag.Name == strings.ReplaceAll(key, "_", "-") || flag.Short != 0 && string(flag.Short) == key {
			return flag
		}
	}
	return nil
}

// isKey reports whether any command that takes --config has such a flag. The others pass over it, so that one file serves all.
func isKey(parser *kong.Kong, key string) bool {
	return key != "config" && slices.ContainsFunc(parser.Model.Children, func(command *kong.Node) bool {
		return flagNamed(command.Flags, "config") != nil && flagNamed(command.Flags, key) != nil
	})
}

// rivals reports whether two flags are the same, or exclude each other.
func rivals(a, b *kong.Flag) bool {
	return a == b || slices.ContainsFunc(a.Xor, func(group string) bool { return slices.Contains(b.Xor, group) })
}

// arguments spells a key's value for the command line. Files are found from dir.
func arguments(flag *kong.Flag, value any, dir string) (args []string, err error) {
	values, isList := value.([]any)
	if !isList {
		values = []any{value}
	} else if flag.Target.Kind() != reflect.Slice {
		return nil, fmt.Errorf("%s: want one value, not a list", flag.Name)
	}
	for _, v := range values {
		switch v.(type) {
		case string, bool, int64, float64:
		default:
			return nil, fmt.Errorf(`%s: want text, a number, true or false, or a list such as ["a=0:1", "b=0:2"]`, flag.Name)
		}
		name, file := "", fmt.Sprint(v)
		if before, after, ok := strings.Cut(file, "="); ok && flag.PlaceHolder == "NAME=FILE" {
			name, file = before+"=", after
		}
		if strings.HasSuffix(flag.PlaceHolder, "FILE") && !slices.Contains([]string{"", "-", "none"}, file) && !filepath.IsAbs(file) {
			file = filepath.Join(dir, file)
		}
		args = append(args, "--"+flag.Name+"="+name+file)
	}
	return args, nil
}
