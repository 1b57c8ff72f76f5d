# Makes gcc's x86-64 assembly count what it executes, in test_instructions and test_barriers. The
# code is otherwise exactly what a user gets: the counting keeps every register and flag.
function add(counter, amount) {
  if (!amount) return
  print "\tmovq %rax, .Lsaved(%rip)"
  print "\tmovq " counter "(%rip), %rax"
  print "\tleaq " amount "(%rax), %rax"
  print "\tmovq %rax, " counter "(%rip)"
  print "\tmovq .Lsaved(%rip), %rax"
}

function end_block() {
  add("test_instructions", instructions)
  add("test_barriers", barriers)
  printf "%s", block
  block = ""
  instructions = barriers = 0
}

/^[^ \t#].*:/ || /^\t\.(text|section)/ { end_block(); print; next }
!instructions && !/^[ \t]+[a-z]/ { print; next }
{ block = block $0 "\n" }
/^[ \t]+[a-z]/ { instructions++ }
/^[ \t]+(lock|mfence|xchg.*\()/ { barriers++ }
/^[ \t]+(j|call|ret)/ { end_block() }
END { end_block(); print "\t.lcomm .Lsaved, 8" }
