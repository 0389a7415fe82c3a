package apicheck

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
)

// listing has one line for each thing that a program can rely on. Parameters' names are not among them.
type listing struct {
	lines, undocumented []string
	pkg                 string
	module              fs.FS
	imports             []*ast.ImportSpec
	err                 error
}

// list reads every importable package of a module. Generated code is left out: its source is the promise.
func list(module fs.FS) (*listing, error) {
	l := &listing{module: module}
	err := fs.WalkDir(module, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if entry.IsDir() {
			_, err := fs.Stat(module, path.Join(name, "go.mod"))
			if base := entry.Name(); err == nil || base == "internal" || base == "testdata" || base[0] == '.' {
				return fs.SkipDir
			}
		}
		return l.read(name)
	})
	slices.Sort(l.lines)
	l.lines = slices.Compact(l.lines)
	return l, errors.Join(err, l.err)
}

func (l *listing) read(name string) error {
	if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
		return nil
	}
	source, err := fs.ReadFile(l.module, name)
	if err != nil {
		return err
	}
	file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ParseComments|parser.SkipObjectResolution)
	if err == nil && file.Name.Name != "main" && !ast.IsGenerated(file) {
		l.pkg = path.Dir(name)
		l.file(file)
	}
	return err
}

func (l *listing) add(words ...string) {
	l.lines = append(l.lines, l.pkg+": "+strings.Join(slices.DeleteFunc(words, func(w string) bool { return w == "" }), " "))
}

func (l *listing) needDoc(name string, docs ...*ast.CommentGroup) {
	if !slices.ContainsFunc(docs, func(doc *ast.CommentGroup) bool { return doc != nil }) {
		l.undocumented = append(l.undocumented, l.pkg+": "+name)
	}
}

func (l *listing) file(file *ast.File) {
	l.imports = file.Imports
	ast.Inspect(file, func(node ast.Node) bool {
		if f, ok := node.(*ast.FuncType); ok {
			unname(f.Params)
			unname(f.Results)
		}
		return true
	})
	for _, decl := range file.Decls {
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			l.function(decl)
		case *ast.GenDecl:
			l.group(decl)
		}
	}
}

func unname(fields *ast.FieldList) {
	if fields == nil {
		return
	}
	var bare []*ast.Field
	for _, field := range fields.List {
		for range max(1, len(field.Names)) {
			bare = append(bare, &ast.Field{Type: field.Type})
		}
	}
	fields.List = bare
}

func (l *listing) function(f *ast.FuncDecl) {
	name := f.Name.Name
	if !ast.IsExported(name) {
		return
	}
	if f.Recv != nil {
		receiver := types.ExprString(f.Recv.List[0].Type)
		if !ast.IsExported(strings.TrimPrefix(receiver, "*")) {
			return
		}
		name = "(" + receiver + ")." + name
	}
	l.add("func", name+strings.TrimPrefix(types.ExprString(f.Type), "func"))
	if f.Name.Name != "Error" && f.Name.Name != "Unwrap" {
		l.needDoc(name, f.Doc)
	}
}

func (l *listing) group(decl *ast.GenDecl) {
	var kind string // a constant without a value repeats the type before it
	for _, spec := range decl.Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			if spec.Name.IsExported() {
				l.typeSpec(spec)
				l.needDoc(spec.Name.Name, decl.Doc, spec.Doc)
			}
		case *ast.ValueSpec:
			if spec.Type != nil {
				kind = types.ExprString(spec.Type)
			} else if spec.Values != nil {
				kind = ""
			}
			for _, name := range spec.Names {
				if name.IsExported() {
					l.add(decl.Tok.String(), name.Name, kind)
					l.needDoc(name.Name, decl.Doc, spec.Doc, spec.Comment)
				}
			}
		}
	}
}

// alias lists a type that another package of the module defines as if this one did, with its fields and methods.
func (l *listing) alias(spec *ast.TypeSpec) bool {
	target, ok := spec.Type.(*ast.SelectorExpr)
	if !ok {
		return false
	}
	for _, imported := range l.imports {
		dir, own := strings.CutPrefix(strings.Trim(imported.Path.Value, `"`), "github.com/lifefin/lifefin/")
		if !own || path.Base(dir) != types.ExprString(target.X) {
			continue
		}
		other := &listing{module: l.module}
		names, _ := fs.Glob(l.module, dir+"/*.go")
		for _, name := range names {
			l.err = errors.Join(l.err, other.read(name))
		}
		about := regexp.MustCompile(`^(type |func \(\*?)` + target.Sel.Name + `\b`)
		for _, line := range other.lines {
			if line = strings.TrimPrefix(line, dir+": "); !about.MatchString(line) {
				continue
			}
			// A field's type that the other package names without a prefix has one here, if a program can import it.
			if words := strings.Fields(line); len(words) == 5 && ast.IsExported(words[4]) && !strings.Contains(dir, "internal") {
				line = strings.Join(words[:4], " ") + " " + path.Base(dir) + "." + words[4]
			}
			l.add(about.ReplaceAllString(line, "${1}"+spec.Name.Name))
		}
		return true
	}
	return false
}

// typeSpec gives a struct a line for each field, as it may gain more. An interface has one line, as it may not.
func (l *listing) typeSpec(spec *ast.TypeSpec) {
	name := spec.Name.Name
	if spec.Assign.IsValid() {
		if l.alias(spec) {
			return
		}
		name += " ="
	}
	structure, ok := spec.Type.(*ast.StructType)
	if !ok {
		l.add("type", name, types.ExprString(spec.Type))
		return
	}
	l.add("type", name, "struct")
	for _, field := range structure.Fields.List {
		kind, tag := types.ExprString(field.Type), ""
		if field.Tag != nil {
			tag = field.Tag.Value
		}
		if field.Names == nil && ast.IsExported(kind[strings.LastIndexAny(kind, "*.")+1:]) {
			l.add("type", name, "struct, embedded", kind, tag)
		}
		for _, n := range field.Names {
			if n.IsExported() {
				l.add("type", name, "struct,", n.Name, kind, tag)
			}
		}
	}
}
