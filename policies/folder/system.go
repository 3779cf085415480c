package folder

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"overrule/policies"
)

// DAS keeps each system in a repository of its own, with the system's packages at the top.

const (
	whereFrom   = "policy is read only from systems/, stacks/, libraries/, global/ and metadata/"
	ifOneSystem = "if this is one system's repository, as DAS lays it out, pass --system ID, or give its source a `system`"
)

var (
	systemFolders   = []string{"policy", "object", "transform"}
	metadataFolders = []string{policies.LabelsFolder, policies.FeaturesFolder, policies.NotificationsFolder}
)

func topOf(name string) string {
	top, _, _ := strings.Cut(name, "/")
	return top
}

// isOfOneSystem reports whether a file that was passed over lies as it would in a system's repository.
func isOfOneSystem(file File) bool {
	pkg := packageOf(file.Content)
	isSystems := slices.Contains(systemFolders, topOf(file.Path)) || (len(pkg) > 0 && slices.Contains(systemFolders, pkg[0]) && strings.Count(file.Path, "/") < 2)
	return isSystems && extension(file.Path) == ".rego" && workspaceAbove(file.Path) == ""
}

// workspaceAbove returns "a/b/" for a/b/stacks/g/rules.rego, and "" for a path that lies in no inner workspace.
func workspaceAbove(name string) string {
	parts := strings.Split(name, "/")
	for i := 1; i < len(parts)-2; i++ {
		if _, isRoot := roots[parts[i]]; isRoot {
			return strings.Join(parts[:i], "/") + "/"
		}
	}
	return ""
}

// checkLayout refuses a folder in which all the rules would be passed over.
func (r *reader) checkLayout() error {
	readsSystem := slices.ContainsFunc(r.Files, func(file File) bool { return topOf(file.Path) == "systems" || topOf(file.Path) == "stacks" })
	if i := slices.IndexFunc(r.PassedOver, isOfOneSystem); i >= 0 && !readsSystem {
		return fmt.Errorf("%s would not be read, since %s; %s", r.PassedOver[i].Path, whereFrom, ifOneSystem)
	}
	return nil
}

// moveIntoSystem gives the files at the top the paths that they would have in a workspace folder.
func (r *reader) moveIntoSystem() error {
	if err := policies.CheckID(r.System); err != nil {
		return fmt.Errorf("--system: %w", err)
	}
	home := "systems/" + r.System
	others := map[string]bool{}
	for _, file := range r.Files {
		others[ownerFolder(file.Path)] = true
	}
	if others[home] {
		return fmt.Errorf("--system reads the top of the folder as %s, which is there as well: leave out --system", home)
	}
	if inner := r.innerRepository(); inner != "" {
		return fmt.Errorf("the system's repository seems to be %s, and from here its data would land in the wrong place: name that folder", inner)
	}
	hasOwnFiles := false
	for i, file := range r.Files {
		moved := r.pathInWorkspace(file)
		folder := ownerFolder(moved)
		id, isMetadata := strings.CutPrefix(folder, MetadataRoot+"/")
		// These labels would go to a new, empty system, and the stacks with them.
		if isMetadata && id != r.System && !others["systems/"+id] && !isWanted(id) {
			return fmt.Errorf("%s is the metadata of the system %s, not of %s: DAS's ids stand in package names, so pass --system %s",
				file.Path, policies.Quote(id), policies.Quote(r.System), id)
		}
		hasOwnFiles = hasOwnFiles || (folder == home && isSurelyOfSystem(file.Path))
		if moved != file.Path {
			r.Files[i].Path = moved
			r.Moved[moved] = file.Path
		}
	}
	if !hasOwnFiles {
		return errors.New("--system reads the top of the folder as one system, and there is no Rego or model there: expected policy/, object/ or transform/")
	}
	return nil
}

// isSurelyOfSystem is false of the JSON and YAML that any repository may have.
func isSurelyOfSystem(name string) bool {
	return extension(name) == ".rego" || slices.Contains(systemFolders, topOf(name)) || isSettingsName(name)
}

// innerRepository returns "src/" if the rules are in src/policy/ and there is data beside them, and otherwise "".
func (r *reader) innerRepository() string {
	if slices.ContainsFunc(r.Files, func(file File) bool { return topOf(file.Path) == "policy" }) {
		return ""
	}
	for _, file := range r.Files {
		above, _, isInner := strings.Cut(file.Path, "/policy/")
		_, isInRoot := roots[topOf(file.Path)]
		isDataBeside := func(other File) bool {
			return strings.HasPrefix(other.Path, above+"/") && extension(other.Path) != ".rego"
		}
		if isInner && !isInRoot && extension(file.Path) == ".rego" && slices.ContainsFunc(r.Files, isDataBeside) {
			return above + "/"
		}
	}
	return ""
}

// pathInWorkspace knows a system's metadata by its package, wherever it lies.
func (r *reader) pathInWorkspace(file File) string {
	parts := strings.Split(file.Path, "/")
	_, isInRoot := roots[parts[0]]
	isInPlace := parts[0] == MetadataRoot && len(parts) > 3
	if pkg := packageOf(file.Content); !isInPlace && len(pkg) > 2 && pkg[0] == MetadataRoot && slices.Contains(metadataFolders, pkg[2]) {
		return path.Join(MetadataRoot, pkg[1], pkg[2], path.Base(file.Path))
	}
	if isInRoot {
		return file.Path
	}
	return "systems/" + r.System + "/" + file.Path
}
