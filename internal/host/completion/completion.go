// Package completion has the scripts that complete commands, for the program and for its package.
package completion

// Scripts are by shell. Each asks `potluck complete`, so it never falls behind. With no answer, the shell offers files.
var Scripts = map[string]string{
	"bash": `_potluck() { local IFS=$'\n'; ` +
		`COMPREPLY=($(potluck complete "=${COMP_WORDS[COMP_CWORD]}" "${COMP_WORDS[@]:1:COMP_CWORD-1}" 2>/dev/null)); }
complete -o default -F _potluck potluck
`,
	"zsh": `#compdef potluck
_potluck() {
  local -a found=(${(f)"$(potluck complete "=${words[CURRENT]}" "${(@)words[2,CURRENT-1]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _potluck ]]; then _potluck; else compdef _potluck potluck; fi
`,
	"fish": `function __potluck
    set -l word (commandline -ct)
    set -l found (potluck complete "=$word" (commandline -opc)[2..] 2>/dev/null)
    if set -q found[1]; printf '%s\n' $found; else; __fish_complete_path "$word"; end
end
complete -c potluck -f -a '(__potluck)'
`,
	"powershell": `Register-ArgumentCompleter -Native -CommandName potluck -ScriptBlock {
  param($word, $line, $cursor)
  $before = @($line.CommandElements | Where-Object { $_.Extent.EndOffset -lt $cursor } | Select-Object -Skip 1 | ForEach-Object { "$_" })
  potluck complete "=$word" @before
}
`,
}
