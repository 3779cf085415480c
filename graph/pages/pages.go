// Package pages names each kind of workspace.Page for the Relay connection that gqlgen binds it to.
package pages

import (
	"overrule/policies/access"
	"overrule/policies/library"
	"overrule/policies/workspace"
)

// The connections and their edges.
type (
	SystemConnection         = workspace.Page[*workspace.System]
	SystemEdge               = workspace.Edge[*workspace.System]
	StackConnection          = workspace.Page[*workspace.Stack]
	StackEdge                = workspace.Edge[*workspace.Stack]
	LibraryConnection        = workspace.Page[*workspace.Library]
	LibraryEdge              = workspace.Edge[*workspace.Library]
	PolicyOwnerConnection    = workspace.Page[workspace.PolicyOwner]
	PolicyOwnerEdge          = workspace.Edge[workspace.PolicyOwner]
	LabelConnection          = workspace.Page[*workspace.Label]
	LabelEdge                = workspace.Edge[*workspace.Label]
	ExceptionConnection      = workspace.Page[*workspace.Exception]
	ExceptionEdge            = workspace.Edge[*workspace.Exception]
	SubjectConnection        = workspace.Page[*workspace.Subject]
	SubjectEdge              = workspace.Edge[*workspace.Subject]
	RoleConnection           = workspace.Page[*workspace.Role]
	RoleEdge                 = workspace.Edge[*workspace.Role]
	PermissionConnection     = workspace.Page[*library.Permission]
	PermissionEdge           = workspace.Edge[*library.Permission]
	AccessConnection         = workspace.AccessPage
	AccessEdge               = workspace.Edge[*workspace.Access]
	NameConnection           = workspace.Page[string]
	NameEdge                 = workspace.Edge[string]
	RevisionConnection       = workspace.Page[*workspace.Revision]
	RevisionEdge             = workspace.Edge[*workspace.Revision]
	LoggedDecisionConnection = workspace.Page[*workspace.LoggedDecision]
	LoggedDecisionEdge       = workspace.Edge[*workspace.LoggedDecision]
	AgentConnection          = workspace.Page[*workspace.Agent]
	AgentEdge                = workspace.Edge[*workspace.Agent]
	SourceConnection         = workspace.Page[*workspace.Source]
	SourceEdge               = workspace.Edge[*workspace.Source]
	ProposalConnection       = workspace.Page[*workspace.Proposal]
	ProposalEdge             = workspace.Edge[*workspace.Proposal]
	MissedSystemConnection   = workspace.Page[*workspace.MissedSystem]
	MissedSystemEdge         = workspace.Edge[*workspace.MissedSystem]
	TokenConnection          = workspace.Page[*access.Token]
	TokenEdge                = workspace.Edge[*access.Token]
	RoleBindingConnection    = workspace.Page[*access.Binding]
	RoleBindingEdge          = workspace.Edge[*access.Binding]
)
