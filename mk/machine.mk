include abstract-machine/flags.mk

# Make would expand a setting from the command line whenever it starts a recipe.
$(foreach name,smp mem mainargs,$(if $(filter command line,$(origin $(name))), \
  $(eval override $(name) := $$(value $(name)))))
