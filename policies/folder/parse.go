package folder

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"overrule/policies"
)

// Plan is the changes that make a workspace match a folder's files, in what those speak of.
type Plan struct {
	Changes  []policies.Change // one for each owner, by id
	Warnings []*policies.Problem

	limits       *policies.Limits
	owners       map[string]*ownerFiles
	passedOver   []File
	emptyFolders map[ownerKey]string
}

// ownerFiles is what a folder has of one owner.
type ownerFiles struct {
	policies.Change
	folders   []string // the roots that it was met in
	hasFiles  bool     // other than its metadata
	settings  *File
	data      *policies.Document
	dataFiles []dataFile
}

// maxWarnings keeps one mistake, made in every file, readable.
const maxWarnings = 200

// TwoFoldersCode warns of a library that lies in both of the places that one can.
const TwoFoldersCode = "TWO_FOLDERS"

// NewPlan reads a folder's files. It also announces those that were passed over, as Read gives them.
func NewPlan(files, passedOver []File, limits *policies.Limits) (*Plan, []*policies.Error) {
	p := &Plan{limits: limits, owners: map[string]*ownerFiles{}, passedOver: slices.Clone(passedOver), emptyFolders: emptyFoldersIn(passedOver)}
	var errs []*policies.Error
	sorted := slices.SortedFunc(slices.Values(files), func(a, b File) int { return strings.Compare(a.Path, b.Path) })
	for _, file := range parseAhead(sorted, limits.Nesting) {
		if err := p.add(file); err != nil {
			err.Location = cmp.Or(err.Location, topOfFile(""))
			err.Location.File = file.Path
			errs = append(errs, err)
		}
	}
	if len(p.owners)+len(errs) == 0 {
		errs = append(errs, invalid("the folder holds no system, stack or library: expected systems/ID, stacks/ID or libraries/ID; %s", ifOneSystem))
	}
	p.announce(p.passedOver)
	for _, id := range slices.Sorted(maps.Keys(p.owners)) {
		owner := p.owners[id]
		if owner.Data != nil {
			owner.Data.Value = owner.data.Value()
		}
		p.Changes = append(p.Changes, owner.Change)
		p.checkFolders(owner)
		// Only the files are needed from here on, and the parsed data of a large folder is worth freeing.
		owner.Change = policies.Change{ID: id}
		owner.data = nil
	}
	return p, errs
}

func (p *Plan) checkFolders(owner *ownerFiles) {
	isAnnounced := p.EmptyFolderOf(owner.Kind, owner.ID) != ""
	switch {
	case owner.Kind == policies.Library && len(owner.folders) > 1:
		p.warn(TwoFoldersCode, nil, "global/%s and libraries/%[1]s are both the library %[1]q, and are read as one: keep one of the two folders", owner.ID)
		p.Warnings[len(p.Warnings)-1].Owner = new(owner.ID)
	case owner.Data != nil && !owner.hasFiles && !isAnnounced:
		root := owner.folders[len(owner.folders)-1]
		p.warn(EmptyFolderCode, nil, "%s/%s/ holds no Rego, data or settings, so the %s has none", root, owner.ID, owner.Kind)
	}
}

func (p *Plan) warn(code string, place *policies.Location, format string, args ...any) {
	if len(p.Warnings) < maxWarnings || code == TwoFoldersCode {
		p.Warnings = append(p.Warnings, policies.Problemf(code, place, format, args...))
	}
}

// IDs returns those of the folder's owners, sorted.
func (p *Plan) IDs() []string { return slices.Sorted(maps.Keys(p.owners)) }

func invalid(format string, args ...any) *policies.Error {
	return policies.Errorf(policies.Invalid, format, args...)
}

func (p *Plan) add(file parsingFile) *policies.Error {
	parts := strings.SplitN(file.Path, "/", 3)
	_, isInRoot := roots[parts[0]]
	switch {
	case isInRoot && len(parts) == 3:
	case extension(file.Path) == ".rego":
		return invalid("a module must lie in the folder of a system, a stack or a library, as in systems/ID/policy/rules.rego; %s", ifOneSystem)
	case isInRoot && isWanted(file.Path):
		p.passedOver = append(p.passedOver, File{Path: file.Path})
		return nil
	default:
		return nil
	}
	owner, err := p.ownerIn(parts[0], parts[1])
	if err != nil {
		return err
	}
	return p.addTo(owner, parts[0], parts[2], file.File, file.asData)
}

// ownerIn returns the owner that a folder is for. That the folder is there says that its modules are to be replaced.
func (p *Plan) ownerIn(root, id string) (*ownerFiles, *policies.Error) {
	if err := policies.CheckID(id); err != nil {
		return nil, err
	}
	owner := p.owners[id]
	if owner == nil {
		owner = &ownerFiles{Change: policies.Change{Op: policies.Put, Kind: roots[root], ID: id, FromFolder: true}, data: policies.EmptyDocument}
		p.owners[id] = owner
	}
	if owner.Kind != roots[root] {
		return nil, invalid("%s/%s has the same id: systems, stacks and libraries share one namespace", owner.folders[0], id)
	}
	if slices.Contains(owner.folders, root) {
		return owner, nil
	}
	owner.folders = append(owner.folders, root)
	if root == MetadataRoot {
		owner.Metadata = &policies.ListEdit[policies.Module]{Replace: true}
	} else if owner.Modules == nil {
		owner.Modules = &policies.ListEdit[policies.Module]{Replace: true}
		owner.Data = &policies.DataEdit{}
	}
	return owner, nil
}

// addTo takes one file, whose path within its owner's folder is name.
func (p *Plan) addTo(owner *ownerFiles, root, name string, file File, asData func() parsedData) *policies.Error {
	if !isWanted(name) || slices.ContainsFunc(strings.Split(name, "/"), isHidden) {
		if strings.Contains(strings.ToLower(name), ".rego") && !slices.ContainsFunc(strings.Split(name, "/"), isToolsOwn) {
			p.passedOver = append(p.passedOver, File{Path: file.Path})
		}
		return nil
	}
	owner.hasFiles = owner.hasFiles || root != MetadataRoot
	module := policies.Module{Path: stemOf(name) + ".rego", Source: file.Content}
	if extension(name) == ".rego" && isBlank(file) {
		p.addDoubts(owner, file, warnOfEmpty("rules"))
	}
	switch {
	case strings.HasPrefix(file.Content, "version https://git-lfs.github.com/spec/"):
		return invalid("this is a Git LFS pointer, and not the file that it stands for: run `git lfs pull`")
	case extension(name) == ".rego" && root == MetadataRoot:
		owner.Metadata.Put = append(owner.Metadata.Put, module)
	case extension(name) == ".rego":
		owner.Modules.Put = append(owner.Modules.Put, module)
	case root == MetadataRoot:
		return invalid("metadata is Rego: write this as a rule in features/, or as labels in system.yaml")
	case strings.EqualFold(stemOf(name), string(owner.Kind)) && extension(name) != ".json":
		doubts, err := owner.addSettings(file, p.limits.Nesting)
		p.addDoubts(owner, file, doubts)
		return err
	default:
		doubts, err := owner.addData(stemOf(name), file, asData())
		p.addDoubts(owner, file, doubts)
		return err
	}
	return nil
}

// addDoubts takes the warnings about one file, less those that a comment in it silences.
func (p *Plan) addDoubts(owner *ownerFiles, file File, doubts []*policies.Problem) {
	for _, doubt := range unsilenced(file, doubts) {
		if len(p.Warnings) < maxWarnings {
			doubt.Location.File = file.Path
			doubt.Owner = &owner.ID
			p.Warnings = append(p.Warnings, doubt)
		}
	}
}
