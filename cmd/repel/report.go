package main

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type reportCommand struct {
	Output string     `short:"o" required:"" placeholder:"FILE" help:"The .html file to write, or - for standard output."`
	Title  string     `placeholder:"TEXT" help:"The page's heading. Default: the session's id, or the name of the --given file."`
	Config configFlag `embed:""`

	Model      campaign.ModelFlags `embed:""`
	Law        campaign.LawFlags   `embed:""`
	Candidates string              `group:"Space" placeholder:"FILE" help:"The file from which --param NAME takes its values, as for sample."`
	Given      campaign.GivenFlags `embed:"" group:"Points and values"`
	Server     serverFlags         `embed:"" group:"Server"`
}

func (c *reportCommand) Run(ctx context.Context, con console) error {
	if c.Output != "-" {
		// A slip of the tab key must not replace the results with their page.
		if ext := strings.ToLower(filepath.Ext(c.Output)); ext != ".html" && ext != ".htm" {
			return campaign.BadFlag("--output", "%q must end in .html", c.Output)
		}
		if err := checkWritable(c.Output); err != nil {
			return &campaign.FlagError{Flag: "--output", Err: err}
		}
	}
	return analyse(ctx, con, campaign.Flags{Model: c.Model, Law: c.Law, Given: c.Given, Candidates: c.Candidates}, c.Server, c.report)
}

func (c *reportCommand) report(ctx context.Context, j *job) error {
	if c.Given.Given != "" { // without it, --value only names the results
		if err := j.ReadGiven(j.UsesResults()); err != nil {
			return err
		}
	}
	if unread := j.Unread(); j.Results == "" && j.Outcomes() == nil && unread != nil {
		j.con.notef("warning: --given %s: no results are read. If one of the columns %.40q has them, name it with --maximize, --minimize or --value", c.Given.Given, unread)
	}
	return j.in(ctx, func(session *repelv1.Session) error {
		title := cmp.Or(c.Title, c.Server.Session, strings.TrimSuffix(filepath.Base(c.Given.Given), filepath.Ext(c.Given.Given)))
		if c.Title == "" && title == "-" {
			title = "Campaign"
		}
		request := &repelv1.RenderPageRequest{SessionId: session.GetId(), Title: strings.ToValidUTF8(title, "?"), ValueName: j.ResultColumn()}
		html, err := j.client.Page(ctx, request)
		if err != nil {
			return err
		}
		if c.Output == "-" {
			_, err = j.con.stdout.Write(html)
			return err
		}
		if err := os.WriteFile(c.Output, html, 0o666); err != nil {
			return &campaign.FlagError{Flag: "--output", Err: err}
		}
		return nil
	})
}
