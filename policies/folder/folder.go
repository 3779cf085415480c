// Package folder turns a workspace into files, and files into changes. The
// layout is described in docs/folders.md.
package folder

import (
	"path"
	"slices"
	"strings"

	"overrule/policies"
)

// File is one file of a workspace folder, as text.
type File struct {
	Path    string `json:"path"`
	Content string `json:"content"`
}

// keepFile stands for an owner's folder that holds nothing else.
const keepFile = ".keep"

// MetadataRoot is the folder of the systems' labels, features and notifications.
const MetadataRoot = "metadata"

var roots = map[string]policies.Kind{
	"systems": policies.System, MetadataRoot: policies.System, "stacks": policies.Stack,
	"libraries": policies.Library, "global": policies.Library,
}

func extension(name string) string { return strings.ToLower(path.Ext(name)) }

func isWanted(name string) bool {
	return slices.Contains([]string{".rego", ".json", ".yaml", ".yml"}, extension(name))
}

func isHidden(name string) bool { return strings.HasPrefix(name, ".") || name == "__MACOSX" }
