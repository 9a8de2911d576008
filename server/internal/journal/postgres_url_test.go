package journal

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestURLsThatPgxAccepts(t *testing.T) {
	for location, parts := range map[string]string{
		"postgres://u:p@[::1]:5433,[2001:db8::2]:5434/db":       "u p [::1 5433 2001:db8::2 5434] db",
		"postgresql://u:p@[::1]:1,[::2]:2,three:3/db":           "u p [::1 1 ::2 2 three 3] db",
		"postgres://u:p@%2Fvar%2Frun%2Fpostgresql:5432/db":      "u p [/var/run/postgresql 5432] db",
		"postgres:///db?host=/run/pg&port=1&user=u&password=@p": "u @p [/run/pg 1] db",
		"postgres://u@x:p@q@h:1/my db":                          "u@x p@q [h 1] my db",
		"postgres://u:p?#@h:1/a%40b":                            "u p?# [h 1] a@b",
		"postgres://u:p@h:1?dbname=a@b":                         "u p [h 1] a@b",
	} {
		config, err := parsePostgres(location)
		if err != nil {
			t.Errorf("%s: %v", location, err)
			continue
		}
		hosts := []string{fmt.Sprint(config.Host, " ", config.Port)}
		for _, f := range config.Fallbacks {
			hosts = append(hosts, fmt.Sprint(f.Host, " ", f.Port))
		}
		// A host is listed with TLS and without.
		if got := fmt.Sprintf("%s %s %v %s", config.User, config.Password, slices.Compact(hosts), config.Database); got != parts {
			t.Errorf("%s gives %s, want %s", location, got, parts)
		}
	}
}

func TestMistypedURLIsRefusedWithoutItsPassword(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, location := range []string{"postgres:/user:secret@db/repel", "user:secret@db/repel", "Host=db;Password=secret", "POSTGRES://user:secret@db/repel"} {
		if _, err := Open(t.Context(), location, nil); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s gives %v", location, err)
		}
	}
	for _, location := range []string{
		"postgres://user@db/repel&password=secret", "postgres://user@db&password=secret",
		"postgres://db:5432?password=se@cret", "postgres://user:secret/repel", "postgres://user:secret@[::1/repel",
	} {
		_, err := parsePostgres(location)
		want(t, err, errMalformedURL)
	}
}

func FuzzPostgresPassword(f *testing.F) {
	for _, password := range []string{"se@cret", "12/secret", "12?secret", "12#secret", "se%zzcret", "se cret", "se:cret", "s@e/cret", "s@e?cret"} {
		f.Add(password)
	}
	f.Fuzz(func(t *testing.T, password string) {
		// A password that ends like "?option=" makes another valid URL, and no parser can tell.
		_, tail, _ := strings.Cut(password, "?")
		ambiguous := strings.Contains(tail, "=")
		config, err := parsePostgres("postgres://user:" + password + "@127.0.0.1/db")
		if err != nil {
			want(t, err, errMalformedURL)
		} else if !ambiguous && (config.User != "user" || config.Host != "127.0.0.1" || config.Database != "db") {
			t.Errorf("the password %q gives %s at %s/%s", password, config.User, config.Host, config.Database)
		}
		if password == "" || strings.Contains(password, "\x00") {
			return
		}
		config, err = parsePostgres("postgres://" + url.UserPassword("user", password).String() + "@127.0.0.1/db")
		if err != nil || config.Password != password {
			t.Errorf("the password %q is lost although encoded: %v", password, err)
		}
	})
}
