# Make takes any NAME=value without a word, so a setting in the wrong case would be ignored.

# The names on the user's command line. A calling make passes on its own, which are not for us.
am_typed := $(if $(filter 0,$(MAKELEVEL)), \
  $(foreach name,$(.VARIABLES),$(if $(filter command,$(origin $(name))),$(name))))

# $(call am_check_spelling,error|warning,SETTING...) names the right spelling, unless that is there too.
am_check_spelling = $(if $(strip $(am_typed)),$(foreach right,$(filter-out $(am_typed),$(2)), \
  $(foreach wrong,$(filter $(call am_spellings,$(right)),$(filter-out $(2),$(am_typed))), \
  $(call $(1),$(wrong)= is spelt $(right)=))))
am_spellings = $(shell echo $(1) | sed 's/.*/\L& \U& \L\u&/')
