package cli

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/server"
	"overrule/policies"
	"overrule/policies/sources"
)

type sourceCheck struct {
	dirs []string
	diff bool
}

func (a *app) checkSources() *cobra.Command {
	var o sourceCheck
	command := &cobra.Command{
		Use: "check FILE", Short: "Fetch all that a sources file lists, and show what would be written",
		Long: `Fetch all that a sources file lists, and show what would be written. It needs no server, and changes nothing.

It starts from an empty workspace. For libraries and transforms that no source brings, or to see
what would change on a server, name an export of it with --dir.
It exits 1 if a source would be failing or held, and 2 if the file has a mistake.`,
		Example: "  overrule sources check sources.yaml\n  overrule sources check sources.yaml --dir ./export --diff", Args: takes(1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			definitions, err := sources.ReadFile(args[0], new(policies.DefaultLimits()))
			if err != nil {
				return err
			}
			ctx := command.Context()
			return withLocal(ctx, func(s *server.Server, c *client.Client) error { return a.runSourceCheck(ctx, s, c, definitions, &o) })
		},
	}
	command.Flags().StringArrayVar(&o.dirs, "dir", nil, "start from this workspace `folder`; may be repeated")
	command.Flags().BoolVar(&o.diff, "diff", false, "show all that would be written, as a diff")
	return command
}

// sourceTrial is what `sources check` finds out about one source.
type sourceTrial struct {
	Name     string                       `json:"name"`
	Kind     string                       `json:"kind"`
	Status   string                       `json:"status"`
	Error    string                       `json:"error,omitempty"`
	Version  string                       `json:"version,omitempty"`
	Warnings []string                     `json:"warnings,omitempty"`
	Notes    []string                     `json:"notes,omitempty"`
	Owners   []string                     `json:"owners,omitempty"`
	Changes  []client.Answer[ownerChange] `json:"changes,omitempty"`
	Data     map[string]json.RawMessage   `json:"data,omitempty"`
}

func (a *app) runSourceCheck(ctx context.Context, s *server.Server, c *client.Client, definitions []*sources.Definition, o *sourceCheck) error {
	if len(o.dirs) > 0 {
		in, err := a.readFolders(o.dirs, "")
		if err == nil {
			err = a.applyLocally(ctx, c, in)
		}
		if err != nil {
			return err
		}
	}
	done := a.err.progress("Fetching")
	trials, err := s.TrySources(ctx, definitions)
	done()
	if err != nil {
		return err
	}
	shown := make([]sourceTrial, len(trials))
	for i, trial := range trials {
		shown[i], err = readTrial(ctx, c, trial, o)
		if err != nil {
			return err
		}
		if !a.asJSON {
			a.describeTrial(shown[i], trial, o)
		}
	}
	if a.asJSON {
		err = printJSON(a.out, shown)
	} else {
		a.out.line("Checked %s. Nothing was written.", count(len(trials), "source"))
	}
	if err == nil && slices.ContainsFunc(trials, func(trial *sources.Trial) bool { return trial.Failure != nil }) {
		return errNo
	}
	return err
}

func readTrial(ctx context.Context, c *client.Client, trial *sources.Trial, o *sourceCheck) (sourceTrial, error) {
	shown := sourceTrial{
		Name: trial.Name, Kind: string(trial.Kind), Status: string(trial.Status), Version: trial.Version,
		Warnings: trial.Warnings, Notes: trial.Notes, Owners: slices.Sorted(maps.Keys(trial.Claims)), Data: map[string]json.RawMessage{},
	}
	if trial.Failure != nil {
		shown.Error = trial.Failure.Message
		if len(o.dirs) == 0 && (trial.Failure.Code == policies.InvalidRego || trial.Failure.Code == policies.Invalid) {
			shown.Notes = append(shown.Notes, "if it needs what only the server has, name an export of that with --dir")
		}
		return shown, nil
	}
	for path, value := range trial.Data {
		shown.Data[path] = rawJSON(value)
	}
	if trial.Revision == 0 {
		return shown, nil
	}
	revision, err := client.Field[struct{ Changes []client.Answer[ownerChange] }](ctx, c,
		`query($number: Int!, $diff: Boolean!) { revisionByNumber(number: $number) { `+changeFields+` } }`, client.Variables{"number": trial.Revision, "diff": o.diff})
	shown.Changes = revision.Value.Changes
	return shown, err
}

func (a *app) describeTrial(shown sourceTrial, trial *sources.Trial, o *sourceCheck) {
	a.describeSource(source{Name: shown.Name, Kind: shown.Kind, Status: shown.Status, Error: shown.Error, Version: shown.Version, Warnings: shown.Warnings})
	for _, note := range shown.Notes {
		a.out.line("  %s %s", dim("note:"), note)
	}
	if shown.Error == "" && len(shown.Changes) == 0 {
		a.out.line("  No changes.")
	}
	for _, change := range shown.Changes {
		a.out.changes([]ownerChange{change.Value}, "  ")
	}
	for _, path := range slices.Sorted(maps.Keys(shown.Data)) {
		if !o.diff {
			a.describeData(path, trial.Data[path])
		}
	}
}

// describeData shows how much there is, and the start of it.
func (a *app) describeData(path string, value ast.Value) {
	const sampled, longest = 5, 160
	var samples []string
	var size string
	if object, isObject := value.(ast.Object); isObject {
		size = count(object.Len(), "key")
		for _, key := range object.Keys()[:min(object.Len(), sampled)] {
			samples = append(samples, policies.Text(key.Value)+": "+string(rawJSON(object.Get(key).Value)))
		}
	} else if items, isList := policies.Items(value); isList {
		size = count(len(items), "item")
		samples = each(items[:min(len(items), sampled)], func(item *ast.Term) string { return string(rawJSON(item.Value)) })
	} else {
		size = policies.ShowValue(value)
	}
	if path == "" {
		path = "The data"
	}
	a.out.line("  %s would have %s", path, size)
	for _, sample := range samples {
		if letters := []rune(sample); len(letters) > longest {
			sample = string(letters[:longest]) + "…"
		}
		a.out.line("      %s", sample)
	}
}
