package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

// A page takes a second at most, so that the progress bar moves.
const accessQuery = `query($system: ID!, $subject: String, $action: String, $resource: String, $context: JSON, $first: Int, $after: String) {
	revision
	system(id: $system) {
		access(subject: $subject, action: $action, resource: $resource, context: $context, budgetSeconds: 1, first: $first, after: $after) {
			nodes { subject action resource } pageInfo { hasNextPage endCursor } rangeSize progress failed firstFailure leftOut
		}
	}
}`

type accessOptions struct {
	fields  map[string]*string
	context string
	format  string
	asCSV   bool
	dirs    []string
}

type allowedRequest struct {
	Subject  string `json:"subject"`
	Action   string `json:"action"`
	Resource string `json:"resource"`
}

type accessPage struct {
	Nodes    []allowedRequest
	PageInfo struct {
		HasNextPage bool
		EndCursor   string
	}
	RangeSize, Progress float64
	Failed              int
	FirstFailure        string
	LeftOut             []string
}

// accessList is all the pages.
type accessList struct {
	accessPage
	firstRevision, lastRevision int
}

func (a *app) access() *cobra.Command {
	o := &accessOptions{fields: map[string]*string{}}
	command := &cobra.Command{
		Use:   "access SYSTEM",
		Short: "List who may do what, through every stack and exception",
		Long: `List who may do what, through every stack and exception.

Whichever of the subject, the action and the resource is not given ranges over the system's object model.
What that leaves out is said on standard error. Nothing is logged.`,
		Example: `  overrule access employee-portal --action export
  overrule access employee-portal --subject bo@acme.test --json
  overrule access employee-portal --csv > access.csv`,
		Args: takes(1, 1), ValidArgsFunction: a.completeID(policies.System),
	}
	flags := command.Flags()
	for _, name := range []string{"subject", "action", "resource"} {
		o.fields[name] = flags.String(name, "", "only this "+name)
	}
	registerContextFlag(flags, &o.context)
	flags.StringVar(&o.format, "format", "", "print a table, json or csv")
	flags.BoolVar(&o.asCSV, "csv", false, "print CSV, whose cells stay text in a spreadsheet")
	flags.StringArrayVar(&o.dirs, "dir", nil, "use the policy in this `folder`, with no server; may be repeated")
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := a.settleFormat(o); err != nil {
			return err
		}
		requestContext, err := a.readContext(o.context)
		if err != nil {
			return err
		}
		variables := client.Variables{"system": args[0], "context": requestContext}
		for name, value := range o.fields {
			if flags.Changed(name) {
				variables[name] = *value
			}
		}
		return a.withPolicy(command.Context(), o.dirs, "", func(c *client.Client) error {
			list, err := a.listAccess(command.Context(), c, variables)
			if err != nil {
				return err
			}
			return a.printAccess(list, o)
		})
	}
	return command
}

func (a *app) settleFormat(o *accessOptions) error {
	format := strings.ToLower(o.format)
	if !slices.Contains([]string{"", "table", "json", "csv"}, format) {
		return fmt.Errorf("--format must be table, json or csv, not %q", o.format)
	}
	a.asJSON = a.asJSON || format == "json"
	o.asCSV = o.asCSV || format == "csv"
	if (a.asJSON && o.asCSV) || (format == "table" && (a.asJSON || o.asCSV)) {
		return errors.New("choose one format: a table, JSON or CSV")
	}
	return nil
}

func registerContextFlag(flags *pflag.FlagSet, into *string) {
	flags.StringVar(into, "context", "", "give each request this context: a JSON object, or a JSON or YAML `file`")
}

// readContext returns nil for "".
func (a *app) readContext(given string) (json.RawMessage, error) {
	if given == "" {
		return nil, nil
	}
	if !strings.HasPrefix(strings.TrimSpace(given), "{") {
		value, err := a.readValue(given)
		if err != nil {
			return nil, fmt.Errorf("--context: %w", err)
		}
		return rawJSON(value), nil
	}
	value, err := policies.ParseJSON([]byte(given))
	if err != nil {
		return nil, fmt.Errorf("--context is not JSON: %w", err)
	}
	return rawJSON(value), nil
}

// listAccess reads every page before any is printed, so that a list which fails part way cannot pass for whole.
func (a *app) listAccess(ctx context.Context, c *client.Client, variables client.Variables) (*accessList, error) {
	bar := a.err.startProgress("Deciding")
	defer bar.stop()
	list := &accessList{accessPage: accessPage{Nodes: []allowedRequest{}}}
	variables["first"] = policies.DefaultLimits().Page
	for pages := 0; ; pages++ {
		page, revision, err := readAccessPage(ctx, c, variables)
		if err != nil {
			return nil, err
		}
		if pages == 0 {
			list.firstRevision = revision
		}
		if list.Failed == 0 {
			list.FirstFailure = page.FirstFailure
		}
		list.lastRevision = revision
		list.Nodes = append(list.Nodes, page.Nodes...)
		list.Failed += page.Failed
		list.LeftOut = page.LeftOut
		list.RangeSize = page.RangeSize
		if !page.PageInfo.HasNextPage {
			return list, nil
		}
		bar.advance(page.Progress)
		variables["after"] = page.PageInfo.EndCursor
	}
}

func readAccessPage(ctx context.Context, c *client.Client, variables client.Variables) (_ *accessPage, revision int, err error) {
	data, err := client.Data[struct {
		Revision int
		System   *struct{ Access *accessPage }
	}](ctx, c, accessQuery, variables)
	// The server may have a lower limit on pages, which its default keeps to.
	if refusal, isRefused := errors.AsType[client.Error](err); isRefused && refusal.Extensions.Code == string(policies.TooLarge) && variables["first"] != nil {
		variables["first"] = nil
		return readAccessPage(ctx, c, variables)
	}
	if err != nil {
		return nil, 0, err
	}
	if data.System == nil {
		return nil, 0, policies.Errorf(policies.NotFound, "there is no system %q; see `overrule systems`", variables["system"])
	}
	return data.System.Access, data.Revision, nil
}

func (a *app) printAccess(list *accessList, o *accessOptions) (err error) {
	rows := make([][]string, len(list.Nodes))
	for i, request := range list.Nodes {
		rows[i] = []string{request.Subject, request.Action, request.Resource}
	}
	switch {
	case a.asJSON:
		err = printJSON(a.out, list.Nodes)
	case o.asCSV:
		err = a.out.csv([]string{"subject", "action", "resource"}, rows)
	case list.RangeSize == 0: // the warning says all
	case len(rows) == 0:
		a.out.line("None of the requests is allowed.")
	default:
		a.out.table([]string{"SUBJECT", "ACTION", "RESOURCE"}, rows)
	}
	for _, sentence := range list.LeftOut {
		a.err.line("%s %s", dim("note:"), sentence)
	}
	if list.RangeSize == 0 {
		a.err.line("%s nothing was asked, so this says nothing of who may do what: give what the model lacks with --subject, --action or --resource", yellow("warning:"))
	}
	if list.Failed > 0 {
		a.err.line("%s deciding fails for %s, which are refused and not listed. The first: %s", yellow("warning:"), count(list.Failed, "request"), list.FirstFailure)
	}
	if list.firstRevision != list.lastRevision {
		a.err.line("%s the workspace changed meanwhile: the list starts at revision %d, and ends at %d", yellow("warning:"), list.firstRevision, list.lastRevision)
	}
	return err
}
