// Package access says who a caller is and which roles they hold. What those
// roles allow on the graph is applied by package workspace.
package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// Role is a named set of abilities.
type Role string

// The roles.
const (
	Administrator   Role = "ADMINISTRATOR"
	Viewer          Role = "VIEWER"
	Owner           Role = "OWNER"
	MetadataManager Role = "METADATA_MANAGER"
	Decider         Role = "DECIDER"
	Lister          Role = "LISTER"
	Agent           Role = "AGENT"
)

// Ability is something that a role lets its holder do.
type Ability uint8

// The abilities. Several may be joined with |, to ask for any one of them.
const (
	Decide       Ability = 1 << iota // get plain decisions
	Read                             // see source, data, explanations, history and logged decisions
	EditPolicy                       // change modules and data
	EditMetadata                     // change what decides which stacks apply, and what they see
	Administer                       // delete; over the workspace, also create and manage access
	RunAgent                         // fetch bundles, and report status and decisions
	List                             // search for the subjects, resources and actions that are allowed

	Edit = EditPolicy | EditMetadata
)

var abilities = map[Role]Ability{
	Administrator:   Decide | List | Read | Edit | Administer,
	Viewer:          Decide | List | Read,
	Owner:           Decide | List | Read | EditPolicy,
	MetadataManager: Decide | List | Read | EditMetadata,
	Decider:         Decide,
	Lister:          Decide | List,
	Agent:           RunAgent,
}

// Workspace is the scope of a grant over everything.
const Workspace = ""

// Grant is a role over the workspace, or over the owner whose id is Scope.
type Grant struct {
	Role  Role   `json:"role"`
	Scope string `json:"scope,omitempty"`
}

// RoleNames are the roles as people write them.
var RoleNames = []string{"administrator", "viewer", "owner", "metadata-manager", "decider", "lister", "agent"}

// ParseGrant reads a role over the workspace, such as viewer, or over one owner, such as owner:shop.
func ParseGrant(text string) (Grant, error) {
	role, scope, isScoped := strings.Cut(text, ":")
	role = strings.ReplaceAll(strings.ToLower(role), "_", "-")
	if role == "admin" {
		role = RoleNames[0]
	}
	if !slices.Contains(RoleNames, role) {
		return Grant{}, fmt.Errorf("there is no role %q, only %s", role, strings.Join(RoleNames, ", "))
	}
	if isScoped && scope == "" {
		return Grant{}, fmt.Errorf("%q names nothing after its colon; leave the colon out for the whole workspace", text)
	}
	return Grant{Role(strings.ToUpper(strings.ReplaceAll(role, "-", "_"))), scope}, nil
}

// Principal is a caller who has been authenticated.
type Principal struct {
	ID        string // tells callers apart, as their names need not
	Name      string // as history records it
	Grants    []Grant
	ExpiresAt *time.Time
	// RecheckEvery is not zero if the token can stop being valid with no change to the workspace.
	RecheckEvery time.Duration
	// Notice says why the caller may hold fewer roles than they expect, or is "".
	Notice string
	// Team is the same for callers with roles over the same owners. It is "" for one with a role over the workspace.
	Team string

	byScope map[string]Ability
	any     Ability
}

// NewPrincipal returns a caller who holds some grants.
func NewPrincipal(name string, expiresAt *time.Time, grants ...Grant) *Principal {
	p := &Principal{ID: name, Name: name, Grants: grants, ExpiresAt: expiresAt, byScope: map[string]Ability{}}
	for _, grant := range grants {
		can := abilities[grant.Role]
		// A bundle holds the source of stacks, which one system's administrator may not read.
		if grant == (Grant{Administrator, Workspace}) {
			can |= RunAgent
		}
		p.byScope[grant.Scope] |= can
		p.any |= can
	}
	if p.byScope[Workspace] == 0 {
		p.Team = "@" + strings.Join(slices.Sorted(maps.Keys(p.byScope)), " ")
	}
	return p
}

// Unrestricted returns an administrator of the whole workspace.
func Unrestricted(name string) *Principal {
	return NewPrincipal(name, nil, Grant{Administrator, Workspace})
}

// Can reports whether the caller has an ability over an owner, or over Workspace.
func (p *Principal) Can(ability Ability, scope string) bool {
	return (p.byScope[Workspace]|p.byScope[scope])&ability != 0
}

// CanAnywhere reports whether the caller has an ability over anything.
func (p *Principal) CanAnywhere(ability Ability) bool { return p.any&ability != 0 }

// Scopes returns, sorted, the ids over which the caller was granted an ability by name.
func (p *Principal) Scopes(ability Ability) (ids []string) {
	for scope, can := range p.byScope {
		if scope != Workspace && can&ability != 0 {
			ids = append(ids, scope)
		}
	}
	slices.Sort(ids)
	return ids
}
