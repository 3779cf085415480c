package sources

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
	"overrule/policies/engine/paths"
	"overrule/policies/folder"
	"overrule/policies/sources/remote"
	"overrule/policies/workspace"
)

// ReadFile returns the sources that a file lists, by name, or its first mistake.
func ReadFile(name string, limits *policies.Limits) ([]*Definition, error) {
	raw, err := os.ReadFile(name)
	if err != nil {
		return nil, fmt.Errorf("cannot read the sources file: %w", err)
	}
	text, err := folder.Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	definitions, mistake := parse(text, filepath.Dir(name), limits)
	if mistake != nil {
		mistake.Location = cmp.Or(mistake.Location, &policies.Location{Line: 1, Column: 1})
		mistake.Location.File = name
		return nil, mistake
	}
	slices.SortFunc(definitions, func(a, b *Definition) int { return strings.Compare(a.Name, b.Name) })
	return definitions, nil
}

var bareVariable = regexp.MustCompile(`\{[^\n"']*[:,] +[^\s"',]*(\$\{)`)

func parse(text, dir string, limits *policies.Limits) (definitions []*Definition, err *policies.Error) {
	root, err := folder.ParseSettings(text)
	if err != nil {
		return nil, blameBareVariable(text, err)
	}
	readOne := func(key, value setting) *policies.Error {
		name, err := key.Text()
		if err != nil {
			return err
		}
		if err := policies.CheckID(name); err != nil {
			return key.Errorf("a source's name must be 1 to 64 letters, digits, _ or -")
		}
		r := &reader{Definition: &Definition{Name: name, Every: time.Minute}, folder: dir}
		err = r.read(key, value, limits, definitions)
		if err != nil {
			err.Message = fmt.Sprintf("source %q: %s", name, r.secrets.Hide(err.Message))
		}
		definitions = append(definitions, r.Definition)
		return err
	}
	found, err := readKeys(root, keys{"sources": func(all setting) *policies.Error { return all.Pairs(readOne) }})
	if err == nil && !found.has("sources") {
		err = root.Errorf("the file has no key sources; for none at all, write sources: {}")
	}
	return definitions, err
}

// blameBareVariable explains the commonest syntax error, for which YAML's parser names a bracket on some other line.
func blameBareVariable(text string, failure *policies.Error) *policies.Error {
	for i, line := range strings.Split(text, "\n") {
		code, _, _ := strings.Cut(line, " #")
		code = quotedText.ReplaceAllStringFunc(code, func(quoted string) string { return strings.Repeat("x", len(quoted)) })
		if at := bareVariable.FindStringSubmatchIndex(code); at != nil && strings.Contains(failure.Message, "did not find expected ',' or '}'") {
			return policies.Errorf(policies.Invalid, "not valid YAML: within braces, a value with ${ in it needs quotes").At(&policies.Location{Line: i + 1, Column: at[2] + 1})
		}
	}
	return failure
}

var quotedText = regexp.MustCompile(`"[^"]*"|'[^']*'`)

var kinds = map[string]workspace.SourceKind{"git": workspace.GitSource, "http": workspace.HTTPSource, "scim": workspace.SCIMSource, "ldap": workspace.LDAPSource}

// read fills in the definition. An error that is about nothing more exact is put at its name.
func (r *reader) read(name, source setting, limits *policies.Limits, earlier []*Definition) *policies.Error {
	later := func(setting) *policies.Error { return nil }
	known := keys{
		"every": r.parsed(r.readEvery), "roles": r.readRoles,
		"system": r.text(&r.System, checkID), "prune": r.boolean(func(prunes bool) { r.Prunes = prunes }),
		"into": r.readInto, "transform": r.parsed(func(text string) error { return r.readTransform(text, limits) }),
	}
	var endpoint remote.Endpoint
	maps.Copy(known, r.endpointKeys(&endpoint))
	for kind := range kinds {
		known[kind] = later
	}
	found, err := readKeys(source, known)
	if err != nil {
		return err
	}
	named := slices.DeleteFunc(slices.Sorted(maps.Keys(kinds)), func(kind string) bool { return !found.has(kind) })
	if len(named) != 1 {
		return name.Errorf("it needs exactly one of git, http, scim and ldap")
	}
	r.Kind = kinds[named[0]]
	if err := r.checkKeysOfKind(name, found); err != nil {
		return err
	}
	if !found.has("roles") {
		r.Grants = []access.Grant{{Role: access.Administrator}}
	}
	return cmp.Or(r.readServer(found[named[0]], endpoint, found, limits), r.checkRoles(found), r.checkAgainst(earlier, found))
}

func (r *reader) checkKeysOfKind(name setting, found given) *policies.Error {
	isGit := r.Kind == workspace.GitSource
	for _, key := range []string{"system", "prune", "into", "transform"} {
		isForGit := key == "system" || key == "prune"
		switch {
		case found.has(key) && isForGit && !isGit:
			return found[key].Errorf("%s is only for git; to say where data goes, use into", key)
		case found.has(key) && !isForGit && isGit:
			return found[key].Errorf("%s is not for git, whose files say where they go; for one system's repository, use system", key)
		}
	}
	if !isGit && !found.has("into") {
		return name.Errorf("it needs into, such as into: {owner: shop, path: object}")
	}
	return nil
}

func (r *reader) readEvery(text string) (err error) {
	r.Every, err = policies.ParsePeriod(text)
	if err != nil || r.Every < time.Second {
		return errors.New("every must be a length of time of at least 1s, such as 30s, 5m or 1h")
	}
	return nil
}

func (r *reader) readRoles(roles setting) *policies.Error {
	return roles.Items(r.parsed(func(text string) error {
		grant, err := access.ParseGrant(text)
		if err == nil && grant.Scope != access.Workspace {
			err = checkID(grant.Scope)
		}
		r.Grants = append(r.Grants, grant)
		return err
	}))
}

func (r *reader) checkRoles(found given) *policies.Error {
	caller := access.NewPrincipal("", nil, r.Grants...)
	switch target := cmp.Or(r.Owner, r.System); {
	case !caller.CanAnywhere(access.Edit):
		return found["roles"].Errorf("these roles can change nothing: give one such as owner:ID, or leave the key out for an administrator's")
	case target != "" && !caller.Can(access.Edit, target):
		return found["roles"].Errorf("these roles cannot change %q, which the source writes to", target)
	}
	return nil
}

func (r *reader) readInto(into setting) *policies.Error {
	found, err := readKeys(into, keys{"owner": r.text(&r.Owner, checkID), "path": r.parsed(func(text string) error {
		r.Path = policies.ParseDataPath(text)
		if meant := cmp.Or(policies.SlashedDataPath(r.Path), policies.EscapedDataPath(text)); meant != "" {
			return fmt.Errorf("a path is keys joined by /, with ~1 for a / within a key; did you mean %s?", policies.Quote(meant))
		}
		if slices.Contains(r.Path, ".") || slices.Contains(r.Path, "..") {
			return errors.New("a path is keys joined by /, such as object/users; for the top of the owner's data, leave it out")
		}
		return nil
	})})
	if err == nil && !found.has("owner") {
		return into.Errorf("into needs an owner: the id of a system, a stack or a library")
	}
	return err
}

func (r *reader) readTransform(text string, limits *policies.Limits) error {
	ref, err := ast.ParseRef(strings.TrimSpace(text))
	if err == nil && len(ref) > 1 && ref[0].Equal(ast.DefaultRootDocument) {
		r.Transform = paths.Of(ref)
	}
	if r.Transform == nil || slices.Contains(r.Transform, paths.AnyKey) {
		return errors.New("a transform is the whole name of a rule, such as data.libraries.people.model")
	}
	if r.HasOwnTransform() {
		return nil // it may yet be written
	}
	if _, err := engine.NewGraph(limits).Reshaper(context.Background(), "", r.Transform); err != nil {
		return err
	}
	return nil
}

// checkAgainst refuses a source that would undo what an earlier one writes.
func (r *reader) checkAgainst(earlier []*Definition, found given) *policies.Error {
	for _, other := range earlier {
		if r.System != "" && r.System == other.System {
			return found["system"].Errorf("the source %q is already the repository of %q", other.Name, r.System)
		}
		for _, path := range r.DataPaths() {
			overlaps := func(otherPath []string) bool { return paths.Path(path).Overlaps(otherPath) }
			if r.Owner == other.Owner && slices.ContainsFunc(other.DataPaths(), overlaps) {
				return found["into"].Errorf("the source %q also writes at %q in %q: give each a place of its own", other.Name, policies.FormatDataPath(path), r.Owner)
			}
		}
	}
	return nil
}
