// Repel tells an optimizer where to evaluate next. The command serves the gRPC API,
// and draws designs from a shell. See docs/cli.md.
package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
)

const (
	exitFailure     = 1
	exitBadInput    = 2
	exitInterrupted = 130
)

type commands struct {
	Sample    sampleCommand    `cmd:"" help:"Draw points and print them."`
	Best      bestCommand      `cmd:"" help:"Print the run to trust, with its expected result and error."`
	Report    reportCommand    `cmd:"" help:"Write a page that explains a campaign, as one HTML file."`
	Predict   predictCommand   `cmd:"" help:"Predict results, with their errors, from points and their values."`
	Integrate integrateCommand `cmd:"" help:"Estimate an integral from points and their values."`
	Points    pointsCommand    `cmd:"" help:"Print a session's points, with their results, labels and times."`
	Sessions  sessionsCommand  `cmd:"" help:"List the sessions on a server."`
	Serve     serveCommand     `cmd:"" help:"Run the gRPC server."`
	Katib     katibCommand     `cmd:"" help:"Run a suggestion service for Kubeflow Katib."`
	Health    healthCommand    `cmd:"" help:"Exit with 0 if a server is serving, and with 1 if not."`
	Version   versionCommand   `cmd:"" help:"Print the version."`
	Local     localCommand     `cmd:"" hidden:"" help:"Run the private server of repel.local() in Python."`
}

// console is where a command reads and writes. Only results go to stdout.
type console struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

func (c console) notef(format string, args ...any) {
	_, _ = fmt.Fprintf(c.stderr, "repel: "+format+"\n", args...)
}

// print writes a whole table of results. texts is nil, or has those of each row.
func (c console) print(format string, columns []table.Column, rows [][]float64, texts ...[]string) error {
	buffer := bufio.NewWriter(c.stdout)
	out := table.NewWriter(buffer, format, columns)
	texts = append(texts, make([][]string, len(rows)-len(texts))...)
	for i, row := range rows {
		if err := out.Write(row, texts[i]...); err != nil {
			return err
		}
	}
	return cmp.Or(out.Close(), buffer.Flush())
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // so that a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], console{os.Stdin, os.Stdout, os.Stderr}))
}

func run(ctx context.Context, args []string, con console) int {
	helped := false
	parser := kong.Must(&commands{},
		kong.Name("repel"),
		kong.Description("Repel tells an optimizer where to evaluate next: at points that repel one another."),
		kong.Writers(con.stdout, con.stderr),
		kong.Exit(func(int) { helped = true }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 120}),
		kong.WithHyphenPrefixedParameters(true),
		kong.BindFor(ctx),
		kong.Bind(con),
		campaign.Vars(),
		serveDefaults(),
	)
	if len(args) == 0 {
		args = []string{"--help"}
	}
	args, err := withConfig(parser, args)
	if err != nil {
		con.notef("%v", err)
		return exitBadInput
	}
	command, err := parser.Parse(args)
	if helped {
		return 0
	}
	if err != nil {
		con.notef("%v (see --help)", err)
		return exitBadInput
	}
	if err = command.Run(); err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		con.notef("interrupted")
		return exitInterrupted
	}
	con.notef("%v", err)
	if _, ok := errors.AsType[*campaign.FlagError](err); ok {
		return exitBadInput
	}
	return exitFailure
}

// version may be set with -ldflags '-X main.version=...'. Otherwise Go's own record is used.
var version string

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}

type versionCommand struct{}

func (versionCommand) Run(con console) error {
	_, err := fmt.Fprintf(con.stdout, "repel %s %s %s/%s\n", buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
