package folder

import (
	"bytes"
	"io"
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"overrule/policies"
)

// This file finds, among the files that are not read, those that look like policy.

// policyIn returns the modules, settings and data in a folder, or a file that is one.
func (r *reader) policyIn(name string) (found []File) {
	const most = 10_000
	// What cannot be read is no part of the workspace, so it is no reason to fail.
	_ = fs.WalkDir(r.folder, name, func(file string, entry fs.DirEntry, err error) error {
		base := path.Base(file)
		isSkipped := err != nil || r.isIgnored(file) || isToolsOwn(base) || (file != name && isHidden(base))
		switch {
		case isSkipped && entry != nil && entry.IsDir():
			return fs.SkipDir
		case isSkipped || entry.IsDir():
		case len(found) == most:
			return fs.SkipAll
		case extension(base) == ".rego":
			found = append(found, File{Path: file, Content: r.packageLineOf(file)})
		case isSettingsName(base) && !isOtherToolsYAML(r.startOf(file)), isOwnersData(file):
			found = append(found, File{Path: file})
		}
		return nil
	})
	return found
}

// isOwnersData reports whether a file's name and place say that it is meant as an owner's data. Any repository has other JSON and YAML.
func isOwnersData(file string) bool {
	top := topOf(file)
	isNamedData := strings.EqualFold(strings.TrimPrefix(stemOf(path.Base(file)), "."), "data")
	_, isInRoot := roots[top]
	isInPlace := top == file || isInRoot || workspaceAbove(file) != "" || policies.SlipOf(top, maps.Keys(roots)) != ""
	return isWanted(file) && (top == "object" || (isNamedData && isInPlace))
}

// isOtherTools is false of a file that lies as in a workspace, or has one of its packages.
func isOtherTools(file File) bool {
	pkg := packageOf(file.Content)
	hasOurPackage := len(pkg) > 0 && (roots[pkg[0]] != "" || slices.Contains(systemFolders, pkg[0]))
	_, isHiddenRoot := roots[strings.TrimPrefix(topOf(file.Path), ".")]
	return !hasOurPackage && !isHiddenRoot && workspaceAbove(file.Path) == ""
}

// isToolsOwn recognises what git, editors, macOS and Kubernetes leave beside users' files.
func isToolsOwn(base string) bool {
	isCopy := strings.HasPrefix(base, "._") || strings.HasPrefix(base, ".#") || strings.HasPrefix(base, "..")
	return isCopy || slices.Contains([]string{".git", "__MACOSX", "node_modules", ".DS_Store", "Thumbs.db"}, base)
}

func stemOf(name string) string { return strings.TrimSuffix(name, path.Ext(name)) }

func isSettingsName(base string) bool {
	isYAML := extension(base) == ".yaml" || extension(base) == ".yml"
	return isYAML && slices.Contains([]string{"system", "stack", "library"}, strings.ToLower(stemOf(base)))
}

var (
	topKey      = regexp.MustCompile(`(?m)^\w+:`)
	settingsKey = regexp.MustCompile(`(?mi)^(name|description|labels|exceptions|selectors|enforcement):`)
)

// isOtherToolsYAML recognises a file that only shares its name with ours, as Docker's stack.yaml does.
func isOtherToolsYAML(text string) bool {
	return topKey.MatchString(text) && !settingsKey.MatchString(text)
}

// isMisnamed recognises rules.rego.txt, unless it is a backup of a file that is there, and Rego by another name.
func (r *reader) isMisnamed(name string) bool {
	for _, meant := range []string{stemOf(name), strings.TrimRight(name, "~ ")} {
		if isWanted(meant) {
			_, err := fs.Stat(r.folder, meant)
			return err != nil
		}
	}
	switch extension(name) {
	case ".jsonc", ".json5", ".jsonl", ".ndjson", ".reg", ".rgo", ".reog", ".regp", ".jsn", ".josn", ".jso", ".ymal", ".yalm", ".yam", ".ylm":
		return true
	case "", ".txt", ".opa", ".policy":
		return r.packageLineOf(name) != "" || r.isOnlyData(name)
	case ".csv", ".toml", ".xml":
		return r.isOnlyData(name)
	}
	return false
}

// isOnlyData recognises data.csv, unless a file that is read has been made of it.
func (r *reader) isOnlyData(name string) bool {
	return stemOf(path.Base(name)) == "data" && !slices.ContainsFunc([]string{".json", ".yaml", ".yml"}, func(ending string) bool {
		_, err := fs.Stat(r.folder, stemOf(name)+ending)
		return err == nil
	})
}

// isLinkAsText recognises an owner's folder that is a link, as git checks one out where there are no links: a file that holds a path.
func (r *reader) isLinkAsText(name string, size int64) bool {
	const longestPath = 1024
	if _, isInRoot := roots[path.Dir(name)]; !isInRoot || path.Ext(name) != "" || size > longestPath {
		return false
	}
	text, _ := fs.ReadFile(r.folder, name) // what cannot be read is not one
	return bytes.Contains(text, []byte("/")) && !bytes.ContainsAny(bytes.TrimSpace(text), " \n")
}

func (r *reader) packageLineOf(name string) string { return packageLineIn(r.startOf(name)) }

// startOf returns the first of a file's text, or "" if it cannot be read.
func (r *reader) startOf(name string) string {
	if info, err := fs.Stat(r.folder, name); err != nil || !info.Mode().IsRegular() {
		return "" // opening a pipe would wait for ever
	}
	file, err := r.folder.Open(name)
	if err != nil {
		return ""
	}
	defer file.Close()
	const start = 16 << 10
	raw, _ := io.ReadAll(io.LimitReader(file, start))
	text, err := Decode(raw)
	if err != nil {
		text = string(raw) // it may have been cut within a character
	}
	return text
}

var packageLine = regexp.MustCompile(`^(?:\s*#[^\r\n]*)*\s*(package[ \t]+[\w.\[\]"\-:]{1,300})[ \t]*(?:[#\r\n]|$)`)

// packageLineIn returns a text's first line of code if that is a package line, and otherwise "".
func packageLineIn(text string) string {
	if match := packageLine.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

// packageOf returns the keys of the package that a text starts with.
func packageOf(text string) []string {
	name := strings.TrimPrefix(packageLineIn(text), "package")
	return strings.FieldsFunc(name, func(c rune) bool { return strings.ContainsRune(" \t.[]\"", c) })
}
