package folder

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"overrule/policies"
)

// Render returns the files that NewPlan reads back as the same owner.
// selectsInRego says that a stack's selector is among its modules.
func Render(owner *policies.Owner, selectsInRego bool) ([]File, error) {
	settings, err := renderSettings(owner, selectsInRego)
	if err != nil {
		return nil, fmt.Errorf("writing the settings of %s: %w", owner, err)
	}
	files := []File{{owner.File(string(owner.Kind) + ".yaml"), settings}}
	for _, module := range owner.Modules {
		files = append(files, File{owner.File(module.Path), module.Source})
	}
	for _, module := range owner.Metadata {
		files = append(files, File{owner.MetadataFile(module.Path), module.Source})
	}
	if owner.Kind == policies.System && len(owner.Metadata) == 0 {
		// So that the folder says there are no features, rather than nothing about them.
		files = append(files, File{Path: owner.MetadataFile(keepFile)})
	}
	if !owner.Data.IsEmpty() {
		var data bytes.Buffer
		if err := json.Indent(&data, policies.AppendJSON(nil, owner.Data.Value()), "", "  "); err != nil {
			return nil, fmt.Errorf("writing the data of %s: %w", owner, err)
		}
		files = append(files, File{owner.File("data.json"), data.String() + "\n"})
	}
	return files, nil
}

type settingsFile struct {
	Name        string           `yaml:"name"`
	Description quotedText       `yaml:"description"`
	Labels      *policies.Labels `yaml:"labels,omitempty"`
	Exceptions  *[]grantEntry    `yaml:"exceptions,omitempty"`
	Enforcement string           `yaml:"enforcement,omitempty"`
	Selectors   *[]selectorEntry `yaml:"selectors,omitempty"`
}

type grantEntry struct {
	Name      string     `yaml:"name"`
	Reason    quotedText `yaml:"reason"`
	ExpiresAt *time.Time `yaml:"expiresAt,omitempty"`
}

type selectorEntry struct {
	AllSystems bool               `yaml:"allSystems,omitempty"`
	Include    []requirementEntry `yaml:"include,omitempty"`
	Exclude    []requirementEntry `yaml:"exclude,omitempty"`
}

type requirementEntry struct {
	Key    string   `yaml:"key"`
	Values []string `yaml:"values,flow,omitempty"`
}

// quotedText is prose, whose line ends and edges a block of YAML might not keep.
type quotedText string

func (t quotedText) MarshalYAML() (any, error) {
	return &yaml.Node{Kind: yaml.ScalarNode, Style: yaml.DoubleQuotedStyle, Value: string(t)}, nil
}

func renderSettings(owner *policies.Owner, selectsInRego bool) (string, error) {
	settings := settingsFile{Name: owner.Name, Description: quotedText(owner.Description), Enforcement: strings.ToLower(string(owner.Enforcement))}
	if owner.Kind == policies.System {
		settings.Exceptions = &[]grantEntry{}
		for _, grant := range owner.Grants {
			*settings.Exceptions = append(*settings.Exceptions, grantEntry{grant.Name, quotedText(grant.Reason), grant.ExpiresAt})
		}
		if !slices.ContainsFunc(owner.Metadata, policies.Module.SetsLabels) {
			settings.Labels = &owner.Labels
		}
	}
	if owner.Kind == policies.Stack && !selectsInRego {
		entries := func(requirements []policies.Requirement) (entries []requirementEntry) {
			for _, requirement := range requirements {
				entries = append(entries, requirementEntry(requirement))
			}
			return entries
		}
		settings.Selectors = &[]selectorEntry{}
		for _, selector := range owner.Selectors {
			*settings.Selectors = append(*settings.Selectors, selectorEntry{selector.AllSystems, entries(selector.Include), entries(selector.Exclude)})
		}
	}
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(settings); err != nil {
		return "", err
	}
	err := encoder.Close()
	return text.String(), err
}
